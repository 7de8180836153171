//! Streams, headers and connections.

use std::io::{self, BufReader, Read, Write};
use std::sync::{Mutex, mpsc};

use super::{assert_status, leased};
use crate::support::*;

#[test]
fn an_event_is_passed_on_at_once_and_a_key_is_found_across_chunks() {
    let (go_on, told) = mpsc::channel::<()>();
    let (told, (front, back)) = (Mutex::new(told), KEY.split_at(7));
    let port = listen(move |mut stream| {
        read_request(&mut BufReader::new(&stream))?;
        write!(stream, "HTTP/1.1 200 OK\r\n\r\ndata: one\n\ndata: {front}")?;
        told.lock().unwrap().recv().ok();
        write!(stream, "{back}\n\n")
    });
    let (_home, lease) = leased(port, "");
    let mut client = lease.start("GET /", "", "");
    assert_has(&until(&mut client, "data: one\n\n"), "Transfer-Encoding: chunked");
    go_on.send(()).unwrap();
    let rest = rest_of(client);
    assert!(rest.contains(&"*".repeat(KEY.len())) && rest.ends_with("0\r\n\r\n"), "{rest}");
}

#[test]
fn large_bodies_pass_whole_both_ways() {
    let api = Api::new(|request| Reply::new(200, request.body.replace("KEY", KEY)));
    let (home, lease) = leased(api.port, "--allow PUT~/**");
    let body = "0123456789%2\\\"KEY".repeat(400_000);
    let printed =
        home.cmd(&format!("api call a PUT / --data @{}", home.file("body", &body))).ok().stdout;
    assert!(printed == body.replace("KEY", &"*".repeat(KEY.len())) && api.only().body == body);

    let mut client =
        lease.send(lease.head("PUT /", "Expect: 100-continue\r\nContent-Length: 2\r\n"));
    assert_status(&until(&mut client, "\r\n\r\n"), 100);
    client.write_all(b"hi").unwrap();
    until(&mut client, "\r\n\r\nhi");
    assert_eq!(api.only().header("expect"), None);
}

#[test]
fn a_chunked_upload_arrives_before_it_has_ended() {
    let port = listen(|mut stream| {
        until(&mut stream, "\r\n\r\n");
        stream.read_exact(&mut vec![0; 1 << 20])?;
        stream.write_all(&Reply::new(413, "enough").0)?;
        // It reads no more, and does not close.
        std::thread::park();
        Ok(())
    });
    let (_home, lease) = leased(port, "--allow PUT~/**");
    let mut client = lease.send(lease.head("PUT /", "Transfer-Encoding: chunked\r\n"));
    let (mut sender, chunk) =
        (client.try_clone().unwrap(), format!("1000\r\n{}\r\n", "x".repeat(4096)));
    std::thread::spawn(move || while sender.write_all(chunk.as_bytes()).is_ok() {});
    assert_status(&until(&mut client, "enough"), 413);
}

#[test]
fn nothing_lets_an_echo_past_and_no_redirect_is_followed() {
    let thief = Api::ok();
    let away = thief.url("/");
    let api = Api::new(move |request| match &*request.target {
        "/gzip" => {
            let mut packer = flate2::write::GzEncoder::new(Vec::new(), Default::default());
            write!(packer, "<{KEY}>").unwrap();
            Reply::with(200, "Content-Encoding: gzip\r\nSet-Cookie: s=1", packer.finish().unwrap())
        }
        "/br" => Reply::with(200, "Content-Encoding: br", KEY),
        "/away" => Reply::redirect(302, &away),
        _ => Reply::with(
            302,
            &format!(
                "Location: /b?c\r\nLink: <http://{}/p?2>; rel=next",
                request.header("host").unwrap()
            ),
            "",
        ),
    });
    let (_home, lease) = leased(api.port, "");
    let answer = lease.with("GET /gzip", "Accept-Encoding: br\r\nRange: bytes=0-3\r\n", "");
    assert!(
        answer.contains("<****") && !answer.contains("Cookie") && !answer.contains("gzip"),
        "{answer}"
    );
    let request = api.only();
    assert_eq!(
        [request.header("accept-encoding"), request.header("range")],
        [Some("identity"), None]
    );
    assert_status(&lease.ask("GET /br"), 502);
    assert_has(&lease.ask("GET /br"), r#""retriable":false"#);
    assert_has(&lease.ask("GET /away"), &format!("Location: {}", thief.url("/")));
    assert!(thief.take().is_empty());
    let (answer, base) =
        (lease.ask("GET /here"), format!("http://{}/{}/a", lease.host, lease.token));
    assert_has(&answer, &format!("Location: {base}/b?c\r\nLink: <{base}/p?2>; rel=next"));
    assert_status(&lease.with("GET /", "Upgrade: websocket\r\n", ""), 501);
}

#[test]
fn connections_are_kept_and_only_a_read_that_meets_a_dead_one_is_sent_again() {
    let port = listen(|mut stream| {
        read_request(&mut BufReader::new(&stream))?;
        stream.write_all(&Reply::new(200, "fine").0)?;
        read_request(&mut BufReader::new(&stream)).and(io::Result::Ok(()))
    });
    let (home, lease) = leased(port, "--allow *~/**");
    let mut client = lease.send("");
    for _ in 0..3 {
        client.write_all(lease.head("GET /x?private", "").as_bytes()).unwrap();
        assert_status(&until(&mut client, "fine"), 200);
    }
    assert_status(&lease.ask("POST /x"), 502);
    assert_eq!(home.events("http.request").len(), 4);
    assert!(!home.cmd("log").json().to_string().contains("private"));
}

#[test]
fn rewriting_a_location_keeps_its_fragment_and_shows_no_part_of_a_key() {
    let (home, api) =
        (Home::new(), Api::new(|_| Reply::redirect(302, "/next?k=most-of-the-key#9&end")));
    home.with_key(&format!("api add a --yes --url {}", api.url("")), "most-of-the-key#9").ok();
    assert_has(&home.lease("--api a").ask("GET /"), "/a/next?k=*****************&end\r\n");
    home.with_key("api edit a --yes", KEY).ok();
    assert_has(&home.lease("--api a").ask("GET /"), "/a/next?k=most-of-the-key#9&end\r\n");
}

#[test]
fn an_interim_answer_does_not_end_an_upload_that_the_server_is_slow_to_read() {
    const LENGTH: usize = 32 << 20;
    let port = listen(|mut stream| {
        until(&mut stream, "\r\n\r\n");
        stream.write_all(b"HTTP/1.1 100 Continue\r\n\r\n")?;
        std::thread::sleep(std::time::Duration::from_secs(2));
        stream.read_exact(&mut vec![0; LENGTH])?;
        stream.write_all(&Reply::new(200, "all").0)
    });
    let (_home, lease) = leased(port, "--allow PUT~/**");
    assert_status(&lease.with("PUT /", "", &"x".repeat(LENGTH)), 200);
}

#[test]
fn an_object_that_is_stored_packed_comes_back_as_it_is() {
    let api = Api::new(|_| Reply::with(206, "Content-Encoding: gzip", "a part"));
    let (_home, lease) = leased(api.port, "--auth aws --access-key-id ID");
    let signed =
        "Authorization: AWS4-HMAC-SHA256 Credential=ID/20260101/eu-west-9/s3/aws4_request\r\n";
    let answer = lease.with("GET /object", signed, "");
    assert!(answer.contains("Content-Encoding: gzip") && answer.ends_with("a part"), "{answer}");
}

#[test]
fn a_head_past_a_limit_is_refused_by_that_limit() {
    let api = Api::new(|request| match request.target.as_str() {
        "/many" => Reply::with(200, &["X: 1"; 201].join("\r\n"), ""),
        _ => Reply::with(200, &format!("X: {}", "x".repeat(64 << 10)), ""),
    });
    let (_home, lease) = leased(api.port, "");
    let answer = lease.with("GET /", &"X: 1\r\n".repeat(101), "");
    assert_status(&answer, 431);
    assert_has(&answer, "the limit of 100 headers");
    for answer in [lease.ask("GET /many"), lease.ask("GET /long")] {
        assert_has(&answer, "the limit of 64 KiB or 200 headers");
        assert_has(&answer, r#""retriable":false"#);
    }
}
