//! Request signing and client certificates. The interop checks compare signatures with botocore's.

use crate::support::*;

#[test]
fn a_signed_request_has_no_secret_key_in_it() {
    let api = Api::ok();
    let credential = "[capabilities.credential]\nkind = 'aws_sigv4'\nservice = 's3'";
    let rig = Rig::new(FORWARDER, &[&api.host()], credential);
    rig.bind("", KEY).fails_with("validation_error", "--access-key-id");
    rig.bind("--access-key-id AKID", KEY).ok();
    let request = json!({ "url": api.url("/a b"), "credential": "aws_sigv4", "headers": { "X-Amz-Content-Sha256": "UNSIGNED-PAYLOAD" } });
    rig.send(request.clone()).fails_with("binding_failed", "--region");

    rig.cmd("binding rebind aws_sigv4/widget/default --no-daemon --region eu-west-1 --from-file -")
        .stdin(KEY)
        .ok();
    rig.send(request).ok();
    let seen = api.only();
    assert_has(seen.header("authorization").unwrap(), "AWS4-HMAC-SHA256 Credential=AKID/");
    assert_has(seen.header("authorization").unwrap(), "/eu-west-1/s3/aws4_request");
    assert_eq!(seen.header("x-amz-content-sha256").unwrap(), sha256(b""));
    assert!(!format!("{seen:?}").contains(KEY));
}

#[test]
fn a_client_certificate_is_shown_only_with_the_credential() {
    let authority = Authority::new();
    let ((certificate, key), (_, other_key)) =
        (authority.issue(&["client"]), authority.issue(&["other"]));
    let echo = key.serialize_pem();
    let demanding = Api::with_tls(authority.server_asking(&["127.0.0.1"], true), move |_| {
        Reply::new(200, &echo)
    });
    let asking =
        Api::with_tls(authority.server_asking(&["127.0.0.1"], false), |_| Reply::new(200, ""));
    let rig = Rig::new(
        FORWARDER,
        &[&demanding.host(), &asking.host()],
        "[capabilities.credential]\nkind = 'x509'",
    );
    rig.bind("", &certificate.pem()).fails_with("validation_error", "private key");
    rig.bind("", &(certificate.pem() + &other_key.serialize_pem()))
        .fails_with("validation_error", "does not fit");
    rig.bind("", &(key.serialize_pem() + &certificate.pem()).replace('\n', "\r\n")).ok();

    // Through one daemon, which keeps connections and TLS sessions.
    rig.cmd("vault unlock").env("SSL_CERT_FILE", rig.file("ca.pem", authority.pem())).ok();
    let get = |api: &Api, credential: &str| {
        rig.cmd(&format!(
            "action run send --arg url=https://{}/ --arg credential={credential}",
            api.host()
        ))
    };
    let echoed = get(&demanding, "x509").json()["output"]["body"].take();
    assert_eq!(echoed, "-----BEGIN PRIVATE KEY-----\n[REDACTED]\n-----END PRIVATE KEY-----\n");
    get(&demanding, "").fails("network_error");
    for credential in ["", "x509", "", "x509", ""] {
        get(&asking, credential).ok();
        assert_eq!(asking.only().has_certificate, credential == "x509");
    }
    let secret = key.serialize_pem().lines().nth(1).unwrap().to_owned();
    assert!(rig.snapshot().values().all(|bytes| !String::from_utf8_lossy(bytes).contains(&secret)));
}
