//! Rules mean what they say, in every spelling.

use std::collections::BTreeSet;

use super::{assert_status, leased};
use crate::support::*;

#[test]
fn each_preset_allows_and_denies_what_its_cases_say() {
    let home = Home::new();
    let cases = Vec::from_iter(
        include_str!("presets.txt")
            .lines()
            .filter(|line| !line.is_empty() && !line.starts_with('#'))
            .map(|line| line.split_once(' ').unwrap()),
    );
    let presets = home.cmd("api presets").json()["items"].take();
    assert!(presets.as_array().unwrap().len() >= 20);
    for preset in presets.as_array().unwrap() {
        let name = preset["name"].as_str().unwrap();
        let url = if preset["urls"] == json!([]) { "--url https://own.test" } else { "" };
        let id = if name == "aws" { "--access-key-id AKID" } else { "" };
        let key = if name == "datadog" { "first-key\nsecond-key" } else { "someone:a-long-key" };
        let api =
            home.with_key(&format!("api add {name} --yes --no-daemon {url} {id}"), key).json();
        let mut seen = BTreeSet::new();
        for (_, case) in cases.iter().filter(|(other, _)| *other == name) {
            let (decision, request) = case.split_once(' ').unwrap();
            assert_eq!(
                home.cmd(&format!("api test {name} {request}")).json()["decision"],
                decision,
                "{name} {case}"
            );
            seen.insert(decision);
        }
        assert!(
            seen.contains("allow") && (api["deny"] == json!([]) || seen.contains("deny")),
            "{name}"
        );
    }
}

#[test]
fn no_spelling_of_a_denied_path_passes() {
    let api = Api::ok();
    let (home, lease) = leased(api.port, "--allow *~/** --deny GET~/admin/keys --ask GET~/admin/*");
    let spellings = "/admin/keys /ADMIN/Keys /admin/%6beys /admin/%256beys /admin%2fkeys //admin///keys /admin/keys/ \
                     /admin;v=1/keys;x /admin/keys%3bx /admin\\keys /admin/keys%3f /admin/keys. /admin/keys?x=1";
    for path in spellings.split(' ') {
        assert_has(&lease.ask(&format!("GET {path}")), "the rule `GET /admin/keys` denies it");
        assert_eq!(home.cmd(&format!("api test a GET {path}")).json()["decision"], "deny");
    }
    ["HEAD", "get"]
        .iter()
        .for_each(|method| assert_status(&lease.ask(&format!("{method} /admin/keys")), 403));
    assert!(api.take().is_empty());
    assert_has(&lease.ask("GET /admin/keys"), "with all else that this rule denies, ask the user");
    home.spaced("api edit a --yes --drop GET~/admin/keys --drop GET~/admin/*").ok();
    spellings.split(' ').for_each(|path| assert_status(&lease.ask(&format!("GET {path}")), 200));

    api.take();
    for path in ["/a/../b", "/a/%2e%2E/b", "/a/..;/b", "/a/%252e%252e%252fb", "/./b", "/a%00"] {
        assert_status(&lease.ask(&format!("GET {path}")), 403);
    }
    assert_status(&lease.ask("TRACE /"), 403);
    assert!(api.take().is_empty());
}

#[test]
fn method_overrides_are_refused_and_their_lookalikes_are_not() {
    let api = Api::ok();
    let (_home, lease) = leased(api.port, "--allow POST~/**");
    let (multipart, json) =
        ("Content-Type: multipart/form-data; boundary=b\r\n", "Content-Type: application/json\r\n");
    let late = format!("a={}&%5Fmethod=DELETE", "x".repeat(300_000));
    for (line, headers, body) in [
        ("POST /", "X-HTTP-Method-Override: DELETE\r\n", ""),
        ("POST /", "x_http_method: DELETE\r\n", ""),
        ("POST /", "X-Original-URL: /admin\r\n", ""),
        ("POST /?a=1&_method=DELETE", "", ""),
        ("POST /?.method=DELETE", "", ""),
        ("POST /", "", "_method=DELETE"),
        ("POST /", "", &late),
        ("POST /", "", &format!("{}_method=DELETE", "+".repeat(200))),
        (
            "POST /",
            multipart,
            "--b\r\nContent-Disposition: form-data; name=\"_method\"\r\n\r\nDELETE",
        ),
        ("POST /", json, r#"{"_method":"DELETE"}"#),
    ] {
        assert_has(&lease.with(line, headers, body), "would override its method");
    }
    assert!(api.take().iter().all(|request| !request.body.contains("DELETE")));
    let form = "Content-Type: application/x-www-form-urlencoded\r\n";
    assert_status(
        &lease.with(
            "POST /?method=x",
            form,
            "payment_method=card&access_token=aileron-placeholder",
        ),
        200,
    );
    assert_eq!(api.take().pop().unwrap().body, "payment_method=card");
    assert_has(
        &lease.with("POST /", form, "a=1&access_token=theirs"),
        "another account's credential",
    );
    assert_has(
        &lease.with("POST /", &format!("{form}Content-Encoding: gzip\r\n"), ""),
        "compressed form",
    );
    assert_status(&lease.with("POST /", json, r#"{"name":"_method"}"#), 200);
}

#[test]
fn graphql_queries_pass_and_whatever_could_be_a_mutation_does_not() {
    let api = Api::ok();
    let (_home, lease) =
        leased(api.port, "--allow graphql-query~/graphql --allow GET~/** --otherwise deny");
    let (json, query) =
        ("Content-Type: application/json\r\n", r#"{"query":"query { a(b: \"mutation\") }"}"#);
    assert_status(&lease.with("POST /graphql", json, query), 200);
    assert_status(&lease.ask("GET /graphql?query=%7Ba%7D"), 200);
    for (line, headers, body) in [
        ("POST /graphql", json, r#"{"query":"{ a } mutation M { b }","operationName":"M"}"#),
        ("POST /graphql", json, r#"[{"query":"{ a }"},{"query":"mutation { b }"}]"#),
        ("POST /graphql", json, r#"{"query":"{ a }","extensions":{"persistedQuery":{}}}"#),
        ("POST /graphql?query=mutation%7Bb%7D", json, query),
        ("POST /graphql", "", r#"{"query":"{a}","variables":{"x":"&query=mutation{b}&"}}"#),
        ("GET /graphql?query=mutation%7Bb%7D", "", ""),
        ("GET /graphql?variables=1;query=mutation%7Bb%7D", "", ""),
        ("GET /graphql?documentId=stored", "", ""),
    ] {
        assert_status(&lease.with(line, headers, body), 403);
    }
    assert_status(&lease.with("POST /graphql", json, &" ".repeat((16 << 20) + 1)), 413);
    assert_eq!(api.take().len(), 2);
}

#[test]
fn no_second_request_hides_in_a_body() {
    let api = Api::ok();
    let (_home, lease) = leased(api.port, "--allow *~/open --otherwise deny");
    let hidden = lease.head("DELETE /closed", "");
    for framing in [
        "Content-Length: 5\r\nTransfer-Encoding: chunked\r\n",
        "Content-Length: 0\r\nContent-Length: 5\r\n",
        "Content-Length: +5\r\n",
        "Transfer-Encoding: gzip, chunked\r\n",
        "Transfer-Encoding : chunked\r\n",
    ] {
        assert_status(
            &rest_of(lease.send(lease.head("POST /open", framing) + "0\r\n\r\n" + &hidden)),
            400,
        );
    }
    assert!(api.take().is_empty());
    // After a body's true end it is a request like any other, and is judged.
    let answers = rest_of(lease.send(
        lease.head("POST /open", "Transfer-Encoding: chunked\r\n")
            + "1\r\nx\r\n0\r\n\r\n"
            + &hidden,
    ));
    assert_has(&answers, "fineHTTP/1.1 403 ");
    assert_eq!(api.only().body, "x");
    // A server may ignore the body of a GET, so nothing follows it on that connection.
    lease.with("GET /open", "", &hidden);
    lease.ask("GET /open");
    let [first, second] = api.take().try_into().unwrap();
    assert!(first.header("connection") == Some("close") && first.connection != second.connection);
}

#[test]
fn a_star_is_narrow_where_it_allows_and_wide_where_it_denies() {
    let home = Home::new();
    let rules = "--allow PUT~/items/* --allow PUT~/projects/*%2F* --allow DELETE~/** --deny DELETE~*.aws.test/kept";
    home.add_api(
        "a",
        &format!("--url https://*.aws.test --auth aws --access-key-id ID --no-daemon {rules}"),
    )
    .ok();
    for case in [
        "allow PUT /items/1",
        "ask PUT /items/",
        "ask PUT /items/1%2Fowner",
        "allow PUT /projects/a%2Fb",
        "deny DELETE /kept",
    ] {
        let (decision, request) = case.split_once(' ').unwrap();
        let request = request.replace(' ', " https://s3.region.aws.test");
        assert_eq!(
            home.cmd(&format!("api test a {request}")).json()["decision"],
            decision,
            "{case}"
        );
    }
}
