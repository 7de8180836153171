//! The broker's rules: hosts, headers, redirects, redaction and retries.

use std::io::Write;
use std::sync::atomic::{AtomicUsize, Ordering};

use crate::support::*;

/// `/STATUS?LOCATION` redirects, and any other path answers.
fn redirecting() -> Api {
    Api::new(|request| match request.target[1..].split_once('?') {
        Some(("loop", _)) => Reply::redirect(302, &request.target),
        Some((status, location)) => Reply::redirect(status.parse().unwrap(), location),
        None => Reply::new(200, "arrived"),
    })
}

#[test]
fn a_request_arrives_as_given_and_has_the_key_only_if_it_asks() {
    let api = Api::new(|_| Reply::new(418, "a \"b\"\n\\ é"));
    let rig = Rig::bound(&[&api.host()]);
    for (method, body) in
        [("PATCH", "{\"k\":\"}\"}"), ("GET", "a query"), ("POST", ""), ("PURGE", "")]
    {
        let request = json!({ "method": method, "url": api.url("/a b?q=é#x"), "headers": { "X-Mine": "1" }, "body": body });
        assert_eq!(
            rig.send(request).json()["output"],
            json!({ "status": 418, "body": "a \"b\"\n\\ é" })
        );
        let seen = api.only();
        assert_eq!((&*seen.method, &*seen.target, &*seen.body), (method, "/a%20b?q=%C3%A9", body));
        assert_eq!((seen.header("x-mine"), seen.header("authorization")), (Some("1"), None));
    }
}

#[test]
fn undeclared_hosts_and_ports_are_denied() {
    let (api, other) = (Api::ok(), Api::ok());
    let rig = Rig::bound(&[&api.host()]);
    for url in [
        other.url("/"),
        format!("http://localhost:{}/", api.port),
        format!("http://2130706433:{}/", api.port),
        format!("http://{}@{}/", api.host(), other.host()),
        format!("http://user@{}/", api.host()),
        format!("http://{}#@{}/", other.host(), api.host()),
        format!("ftp://{}/", api.host()),
        api.url("/\r\nHost: other"),
    ] {
        rig.get(&url).fails("capability_denied");
    }
    assert!(api.take().is_empty() && other.take().is_empty());
    assert_eq!(rig.events("http.denied").len(), 8);
    assert_eq!(
        rig.get(&other.url("/")).fails("capability_denied")["boundary"],
        "connector_manifest"
    );
}

#[test]
fn forbidden_headers_methods_and_credentials_are_denied() {
    let api = Api::ok();
    let rig = Rig::bound(&[&api.host()]);
    let header = |name: &str, value: &str| json!({ "headers": { name: value } });
    for mut request in [
        header("hOsT", "other"),
        header("Content-Length", "0"),
        header("Transfer_Encoding", "chunked"),
        header("Proxy-Authorization", "x"),
        header("Accept-Encoding", "br"),
        header("authorization", "x"),
        header("Range", "bytes=0-9"),
        header("X-A", "1\r\nX-B: 2"),
        header("X-A: 1\r\nX-B", "2"),
        json!({ "method": "trace" }),
        json!({ "method": "CONNECT" }),
        json!({ "method": "GET / HTTP/1.1\r\nX:" }),
        json!({ "credential": "oauth2" }),
        json!({ "credential": BINDING }),
    ] {
        request["url"] = json!(api.url("/"));
        rig.send(request).fails("capability_denied");
    }
    rig.send(json!({ "url": 7 })).fails_with("connector_runtime_error", "`url` must be a string");
    Rig::new(FORWARDER, &[&api.host()], "").get(&api.url("/")).fails("capability_denied");
    assert!(api.take().is_empty());
}

#[test]
fn a_key_never_travels_in_the_clear_beyond_loopback() {
    // The name is reserved never to resolve, and the denial comes before any lookup.
    let rig = Rig::bound(&["api.invalid:80"]);
    rig.get("http://api.invalid/").fails_with("capability_denied", "https");
}

#[test]
fn a_redirect_is_checked_like_a_request_and_keeps_the_key_within_its_origin() {
    let (api, declared, stranger) = (redirecting(), redirecting(), Api::ok());
    let rig = Rig::bound(&[&api.host(), &declared.host()]);
    let had_key = |api: &Api| {
        api.take().iter().map(|r| r.header("authorization").is_some()).collect::<Vec<_>>()
    };

    assert_eq!(rig.get(&api.url("/302?/next")).json()["output"]["body"], "arrived");
    assert_eq!(had_key(&api), [true, true]);
    rig.get(&api.url(&format!("/307?{}", declared.url(&format!("/307?{}", api.url("/back"))))))
        .ok();
    assert_eq!((had_key(&api), had_key(&declared)), (vec![true, false], vec![false]));

    rig.get(&api.url(&format!("/302?{}", stranger.url("/")))).fails("capability_denied");
    rig.get(&api.url(&format!("/302?//{}/", stranger.host()))).fails("capability_denied");
    assert!(stranger.take().is_empty());
    api.take();
    rig.get(&api.url("/loop?")).fails_with("network_error", "limit of 5");
    assert_eq!(api.take().len(), 6);

    for (status, method, body) in [(303, "GET", ""), (308, "POST", "data")] {
        rig.send(
            json!({ "method": "POST", "url": api.url(&format!("/{status}?next")), "body": "data" }),
        )
        .ok();
        let second = api.take().remove(1);
        assert_eq!((&*second.method, &*second.body), (method, body));
    }
}

#[test]
fn a_redirect_that_carries_the_key_in_its_url_is_not_followed() {
    let other = Api::ok();
    let location = other.url(&format!("/?key={KEY}"));
    let api = Api::new(move |_| Reply::redirect(302, &location));
    Rig::bound(&[&api.host(), &other.host()]).get(&api.url("/")).fails("capability_denied");
    assert!(other.take().is_empty());
}

#[test]
fn an_echoed_key_is_redacted_in_every_form_before_the_guest_sees_it() {
    let percent: String = KEY.bytes().map(|byte| format!("%{byte:02x}")).collect();
    let escaped = KEY.replace('/', r"\/").replace('>', r"\u003e");
    let echo = [KEY, &base64(KEY.as_bytes()), &percent, &escaped].join(" ");
    let api = Api::new(move |request| match request.target.as_str() {
        "/gzip" => {
            let mut encoder = flate2::write::GzEncoder::new(Vec::new(), Default::default());
            encoder.write_all(echo.as_bytes()).unwrap();
            Reply::with(200, "Content-Encoding: gzip", encoder.finish().unwrap())
        }
        "/chunked" => {
            let chunks: String = echo.chars().map(|c| format!("1\r\n{c}\r\n")).collect();
            Reply(
                format!("HTTP/1.1 200 OK\r\nTransfer-Encoding: chunked\r\n\r\n{chunks}0\r\n\r\n")
                    .into(),
            )
        }
        "/br" => Reply::with(200, "Content-Encoding: br", "unreadable"),
        _ => Reply::new(500, &echo),
    });
    let expected = ["[REDACTED]"; 4].join(" ");
    let mut rig = Rig::bound(&[&api.host()]);
    for path in ["/", "/gzip", "/chunked"] {
        assert_eq!(rig.get(&api.url(path)).json()["output"]["body"], expected);
    }
    rig.get(&api.url("/br")).fails_with("network_error", "encoding");

    // The output is redacted too, so only a guest that counts the bytes proves what it was given.
    let count = format!(
        "(drop (call $send_data)) (call $assert_eq (call $size) (i32.const {}))",
        expected.len()
    );
    rig.release(
        "2.0.0",
        &guest(&json!({ "url": api.url("/") }).to_string(), &count),
        &[&api.host()],
        API_KEY,
    );
    rig.send(json!({})).ok();
}

#[test]
fn a_key_that_a_guest_came_by_otherwise_is_redacted_from_logs_and_errors() {
    // The guest's copy is shifted by one, so that the installed module does not hold the key.
    let text = json!({ "error": { "message": KEY } }).to_string();
    let shifted: String = text.chars().map(|c| char::from(c as u8 - 1)).collect();
    let body = "(local $at i32)
        (loop (i32.store8 offset=1024 (local.get $at) (i32.add (i32.load8_u offset=1024 (local.get $at)) (i32.const 1)))
          (br_if 0 (i32.lt_u (local.tee $at (i32.add (local.get $at) (i32.const 1))) (global.get $length))))
        (call $put (i32.const 2) (i32.const 1024) (i32.const 30))
        (call $put (i32.const 2) (i32.const 1054) (i32.sub (global.get $length) (i32.const 30)))
        (call $say_data)";
    let rig = Rig::new(&guest(&shifted, body), &[], API_KEY);
    rig.bind("", KEY).ok();
    assert_eq!(rig.send(json!({})).run().stderr.matches("[REDACTED]").count(), 2);
}

#[test]
fn only_an_idempotent_step_is_retried_and_three_times_at_most() {
    let served = AtomicUsize::new(0);
    let api = Api::new(move |request| match request.target.as_str() {
        "/down" => Reply::with(503, "Retry-After: 0", ""),
        "/later" => Reply::with(429, "Retry-After: 3600", ""),
        "/missing" => Reply::new(404, ""),
        _ if served.fetch_add(1, Ordering::Relaxed) < 2 => Reply(Vec::new()),
        _ => Reply::new(200, ""),
    });
    let rig =
        Rig::new(FORWARDER, &[&api.host()], "[connector.idempotency]\ndefault = 'idempotent'");
    rig.forwarding_action("safe", "idempotent = true");
    let error = rig.send(json!({ "url": api.url("/flaky") })).fails("network_error");
    assert_eq!((&error["retriable"], api.take().len()), (&json!(true), 1));
    for (action, path, status, requests) in [
        ("safe", "/flaky", 200, 2),
        ("safe", "/down", 503, 4),
        ("safe", "/later", 429, 1),
        ("safe", "/missing", 404, 1),
        ("send", "/down", 503, 1),
    ] {
        let result = rig.run(action, json!({ "url": api.url(path) })).json();
        assert_eq!(
            (&result["output"]["status"], api.take().len()),
            (&json!(status), requests),
            "{path}"
        );
    }
}

#[test]
fn a_guest_that_fails_after_a_401_points_at_its_binding() {
    let api = Api::new(|_| Reply::new(401, ""));
    let request = json!({ "url": api.url("/"), "credential": "api_key" });
    let mut rig = Rig::bound(&[&api.host()]);
    assert_eq!(rig.send(request.clone()).json()["output"]["status"], 401);
    let failing =
        guest(&request.to_string(), "(drop (call $send_data)) (call $exit (i32.const 1))");
    rig.release("2.0.0", &failing, &[&api.host()], API_KEY);
    rig.send(json!({})).fails_with("binding_failed", &format!("aileron binding rebind {BINDING}"));
}

#[test]
fn a_response_has_limits_in_size_and_time() {
    let api = Api::new(|request| match request.target.as_str() {
        "/stall" => Reply(b"HTTP/1.1 200 OK\r\nContent-Length: 9\r\n\r\nhalf".into()),
        "/large" => Reply::new(200, vec![b'x'; 2 << 20]),
        _ => Reply::new(200, vec![b'x'; (16 << 20) + 1]),
    });
    let mut rig = Rig::new(FORWARDER, &[&api.host()], "");
    let large = rig.send(json!({ "url": api.url("/large") })).json();
    assert_eq!(large["output"]["body"].as_str().unwrap().len(), 2 << 20);
    let limit = |rig: &Rig, path| {
        rig.send(json!({ "url": api.url(path) })).fails("resource_limit_exceeded")["details"]["limit"].take()
    };
    assert_eq!(limit(&rig, "/flood"), "response");
    rig.release("2.0.0", FORWARDER, &[&api.host()], "[limits]\ntimeout_seconds = 1");
    assert_eq!(limit(&rig, "/stall"), "wall_time");
}
