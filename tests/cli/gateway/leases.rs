//! `run`: what the command gets, whom a lease serves, and how it ends.

use std::io::Write;
use std::sync::Arc;

use rustls::pki_types::CertificateDer;
use rustls::pki_types::pem::PemObject;
use rustls::{ClientConfig, ClientConnection, RootCertStore, StreamOwned};

use super::{assert_status, bearer, leased};
use crate::support::*;

#[test]
fn the_command_gets_placeholders_and_its_status_is_runs() {
    let home = Home::new();
    home.add_api("openai", "").ok();
    let run = home.cmd("run --api openai -- /bin/sh -c").arg("/usr/bin/env; exit 7");
    let ran = run.at_work().env("OPENAI_API_KEY", KEY).run();
    assert_eq!(ran.code, Some(7));
    assert!(!ran.stdout.contains(KEY) && !ran.stdout.contains(PASSPHRASE));
    let value = |name: &str| {
        ran.stdout.lines().find_map(|line| line.strip_prefix(name)?.strip_prefix('=')).unwrap()
    };
    assert!(value("OPENAI_API_KEY").starts_with("sk-") && value("NODE_USE_ENV_PROXY") == "1");
    assert_eq!(
        [value("OPENAI_BASE_URL"), value("AILERON_URL_OPENAI")],
        [&format!("{}/openai", value("AILERON_LEASE")); 2]
    );
    assert!(!std::path::Path::new(value("SSL_CERT_FILE")).exists());

    home.add_api("work", "--preset openai").ok();
    home.cmd("run --api openai --api work /bin/true")
        .at_work()
        .fails_with("usage_error", "both claim");
    home.add_api("own", "--preset openai --url https://own.test").ok();
    home.cmd("run --api openai --api own /bin/true")
        .at_work()
        .fails_with("usage_error", "OPENAI_BASE_URL");
    home.cmd("run --api none /bin/true").fails("not_found");
}

#[test]
fn unchanged_urls_go_through_the_leases_own_authority_and_the_holders_proxy() {
    let (home, authority) = (Home::new(), Authority::new());
    let api = Api::with_tls(authority.server(&["api.example.test"]), |_| Reply::new(200, "fine"));
    let (outer, roots) = (proxy(&api), home.scratch(home.file("roots.pem", authority.pem())));
    home.add_api("a", "--url https://api.example.test/v1")
        .env("HTTPS_PROXY", outer.url(""))
        .env("SSL_CERT_FILE", roots)
        .ok();
    let (lease, other) = (home.lease("--api a"), home.lease("--api a"));
    let ask = |trusted: &Leased, request: &str| {
        let mut tunnel = lease.proxy("CONNECT api.example.test:443", "");
        assert_status(&until(&mut tunnel, "\r\n\r\n"), 200);
        let mut roots = RootCertStore::empty();
        roots.add(CertificateDer::from_pem_file(&trusted.roots).unwrap()).unwrap();
        #[allow(deprecated)]
        let builder =
            ClientConfig::builder_with_provider(rustls::crypto::ring::default_provider().into())
                .with_safe_default_protocol_versions();
        let config = Arc::new(builder.unwrap().with_root_certificates(roots).with_no_client_auth());
        let tls = ClientConnection::new(config, "api.example.test".try_into().unwrap()).unwrap();
        let mut stream = StreamOwned::new(tls, tunnel);
        write!(stream, "{request}\r\nConnection: close\r\n\r\n").map(|()| rest_of(stream)).ok()
    };
    let good = "GET /v1/x HTTP/1.1\r\nHost: api.example.test";
    assert_has(&ask(&lease, good).unwrap(), "fine");
    assert_eq!(api.only().header("authorization"), Some(&*bearer()));
    assert_eq!(outer.only().target, "api.example.test:443");
    assert_eq!(ask(&other, good), None);
    assert_has(
        &ask(&lease, "GET /v1/x HTTP/1.1\r\nHost: other.test").unwrap(),
        "names another host",
    );
    assert_has(&ask(&lease, "GET https://other.test/v1/x HTTP/1.1").unwrap(), "names another host");
    assert_has(&ask(&lease, "GET /v10/x HTTP/1.1").unwrap(), "outside the API a");
    assert!(api.take().is_empty());
}

#[test]
fn only_a_named_host_gets_a_tunnel_to_this_machine_and_refusals_are_told_with_their_flag() {
    let (home, api) = (Home::new(), Api::ok());
    let connect = format!("CONNECT localhost:{}", api.port);
    let named = home.lease(&format!("--allow-host localhost:{}", api.port));
    let mut tunnel = named.proxy(&connect, "");
    assert_status(&until(&mut tunnel, "\r\n\r\n"), 200);
    let body = "x".repeat(3 << 20);
    write!(tunnel, "PUT / HTTP/1.1\r\nContent-Length: {}\r\n\r\n{body}", body.len()).unwrap();
    until(&mut tunnel, "fine");
    assert!(api.only().body == body);
    named.end();
    assert_eq!(rest_of(tunnel), "");

    let wildcard = home.lease(&format!("--allow-host *:{}", api.port));
    assert_has(&rest_of(wildcard.proxy(&connect, "")), "loopback, private or link-local");
    assert_status(&rest_of(wildcard.proxy("CONNECT localhost:1", "")), 403);
    assert_has(&wildcard.end().stderr, "--allow-host 'localhost:1'");
    assert!(api.take().is_empty());
}

#[test]
fn a_token_serves_only_its_own_user() {
    let (home, api) = (Home::unprivileged(), Api::ok());
    home.add_api("a", &format!("--url {}", api.url(""))).ok();
    let lease = home.lease("--api a");
    let with_token = home
        .cmd("api call a /")
        .env("AILERON_LEASE", format!("http://{}/{}", lease.host, lease.token));
    assert_eq!(with_token.no_passphrase().ok().stdout, "fine");
    // Only root can be two users. Otherwise this process is the lease's user too.
    let is_another = rustix::process::geteuid().is_root();
    assert_status(&lease.ask("GET /"), if is_another { 403 } else { 200 });
    assert_eq!(api.take().len(), if is_another { 1 } else { 2 });
}

#[test]
fn without_a_live_token_the_port_serves_nothing() {
    let api = Api::ok();
    let (home, mut lease) = leased(api.port, "");
    assert_status(&lease.ask("GET /"), 200);
    assert_status(
        &rest_of(lease.proxy(&format!("GET {}", api.url("/")), "Connection: close\r\n")),
        200,
    );
    let id = home.daemon_status()["leases"][0]["id"].take();
    assert!(id.is_string() && home.events("http.request")[0]["payload"]["lease"] == id);
    assert_status(&rest_of(lease.send(format!("GET {} HTTP/1.1\r\n\r\n", api.url("/")))), 407);
    assert_status(&rest_of(lease.send("GET /guess/a/ HTTP/1.1\r\n\r\n")), 401);
    assert_has(&home.lease("").ask("GET /"), "--api a");

    home.cmd("vault lock").ok();
    assert_status(&lease.ask("GET /"), 423);
    let brief = home.lease("--api a --for 1s");
    lease.child.start_kill().unwrap();
    eventually("no lease", || home.daemon_status().get("leases").is_none().then_some(()));
    assert_status(&lease.ask("GET /"), 401);
    assert_has(&brief.ask("GET /"), "has ended");
    assert_eq!(api.take().len(), 2);
}

#[test]
fn inside_a_lease_commands_and_mcp_reach_only_what_it_names() {
    let api = Api::ok();
    let rig = Rig::bound(&[&api.host()]);
    rig.forwarding_action("other", "");
    ["a", "b"]
        .iter()
        .for_each(|name| drop(rig.add_api(name, &format!("--url {}", api.url(""))).ok()));
    let lease = rig.lease("--api a --action se*");
    let inside = |words: &str| {
        rig.cmd(words)
            .no_passphrase()
            .env("AILERON_HOME", "none")
            .env("AILERON_LEASE", format!("http://{}/{}", lease.host, lease.token))
    };
    inside(&format!("action run send --arg url={}", api.url("/"))).ok();
    assert!(rig.events("action.run")[0]["payload"]["lease"].is_string());
    inside("action run other --arg url=x").fails_with("capability_denied", "not in the lease");
    inside("api call b /").fails_with("capability_denied", "not in the lease");
    inside("run --api b /bin/true").fails("forbidden");
    inside("approval list").fails("forbidden");

    let call = json!({ "jsonrpc": "2.0", "id": 2, "method": "tools/call", "params": { "name": "api-a", "arguments": { "path": "/x" } } });
    let input =
        format!("{}\n{call}\n", json!({ "jsonrpc": "2.0", "id": 1, "method": "tools/list" }));
    for (command, offered) in [
        (inside("mcp"), "send api-a"),
        (rig.cmd("mcp"), "other send api-a api-b"),
        (rig.cmd("mcp --no-daemon --only a"), "api-a"),
    ] {
        let answers = Vec::from_iter(
            command
                .stdin(&input)
                .ok()
                .stdout
                .lines()
                .map(|line| serde_json::from_str::<Value>(line).unwrap()),
        );
        let names = Vec::from_iter(
            answers[0]["result"]["tools"]
                .as_array()
                .unwrap()
                .iter()
                .map(|tool| tool["name"].as_str().unwrap()),
        );
        assert_eq!(names.join(" "), format!("{offered} check_action_status"));
        assert_eq!(answers[1]["result"]["structuredContent"]["body"], "fine");
    }
}

#[test]
fn the_log_says_where_a_refused_request_was_going() {
    let (home, lease) = leased(1, "");
    for line in ["CONNECT localhost:2", "GET http://localhost:2/x?secret"] {
        assert_status(&rest_of(lease.proxy(line, "")), 403);
    }
    assert_status(
        &rest_of(lease.send(format!("PUT /{}/b/y?secret HTTP/1.1\r\n\r\n", lease.token))),
        403,
    );
    let records = home.events("http.denied");
    let facts = |record: &Value| {
        json!(["api", "method", "host", "path"].map(|name| &record["payload"][name]))
    };
    let expected = json!([
        [null, "CONNECT", "localhost:2", null],
        [null, "GET", "localhost:2", "/x"],
        ["b", "PUT", null, "/y"],
    ]);
    assert_eq!(Value::from_iter(records.iter().map(facts)), expected);
}
