//! HTTPS, private authorities and proxies.

use crate::support::*;

fn secure_api(names: &[&str]) -> (Authority, Api) {
    let authority = Authority::new();
    let api =
        Api::with_tls(authority.server(names), |request| match request.target.split_once('?') {
            Some((_, location)) => Reply::redirect(302, location),
            None => Reply::new(200, "over TLS"),
        });
    (authority, api)
}

#[test]
fn a_server_needs_a_certificate_for_its_name_from_a_trusted_authority() {
    let ((authority, api), plain) = (secure_api(&["localhost"]), Api::ok());
    let host = format!("localhost:{}", api.port);
    let rig = Rig::bound(&[&host, &api.host(), &plain.host()]);
    let get = |rest: &str, roots: &str| {
        rig.get(&format!("https://{rest}")).env("SSL_CERT_FILE", rig.file("roots.pem", roots))
    };

    rig.get(&format!("https://{host}")).fails_with("network_error", "SSL_CERT_FILE");
    get(&host, &Authority::new().pem()).fails("network_error");
    get(&api.host(), &authority.pem()).fails_with("network_error", "not valid for name");
    get(&host, "no certificate").fails_with("validation_error", "SSL_CERT_FILE");
    assert!(api.take().is_empty());

    let bundle = Authority::new().pem() + &authority.pem();
    assert_eq!(get(&host, &bundle).json()["output"]["body"], "over TLS");
    assert_eq!(api.only().header("authorization").unwrap(), format!("Bearer {KEY}"));
    get(&format!("{host}/?{}", plain.url("/")), &bundle)
        .fails_with("capability_denied", "https to http");
}

#[test]
fn the_proxy_tunnels_https_and_sees_no_key() {
    let (authority, api) = secure_api(&["api.invalid", "127.0.0.1"]);
    let proxy = proxy(&api);
    let rig = Rig::bound(&["api.invalid:443", &api.host()]);
    rig.file("ca.pem", authority.pem());
    let get = |url: &str, proxy: &str| {
        rig.get(url).env("SSL_CERT_FILE", "ca.pem").env("HTTPS_PROXY", proxy)
    };
    let address = format!("http://user:p%40ss@{}", proxy.host());

    get("https://api.invalid/v1", &address).env("NO_PROXY", "other.invalid, pi.invalid").ok();
    let (tunnel, request) = (proxy.only(), api.only());
    assert_eq!((&*tunnel.method, &*tunnel.target), ("CONNECT", "api.invalid:443"));
    assert_eq!(
        tunnel.header("proxy-authorization").unwrap(),
        format!("Basic {}", base64(b"user:p@ss"))
    );
    assert!(!format!("{tunnel:?}").contains(KEY));
    assert_eq!(
        (request.header("host"), request.header("proxy-authorization")),
        (Some("api.invalid"), None)
    );

    get(&format!("https://{}/", api.host()), &address).ok();
    assert!(proxy.take().is_empty(), "loopback is never proxied");
    let error = get("https://api.invalid/", "socks5://user:hunter2@127.0.0.1:1")
        .fails_with("validation_error", "HTTPS_PROXY");
    assert!(!error.to_string().contains("hunter2"));
}
