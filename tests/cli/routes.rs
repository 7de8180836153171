//! The daemon's HTTP: each route, who may call it, and hostile connections.

use std::io::{Read, Write};

use crate::support::*;

const WORK: &str = "bindings/api_key%2Fwidget%2Fwork";

fn source(value: &str) -> Value {
    json!({ "kind": "api_key", "value": value })
}

#[test]
fn a_client_can_bind_run_and_revoke() {
    let api = Api::ok();
    let rig = Rig::new(FORWARDER, &[&api.host()], API_KEY);
    let daemon = rig.start_daemon();
    assert_eq!(daemon.get("health")["status"], "ok");
    assert_eq!(daemon.get("connectors")["items"][0]["name"], CONNECTOR);
    assert_eq!(daemon.get("actions")["items"][0], daemon.get("actions/send"));
    daemon.send(&api.url("/"), 412);

    let setup = |identities: &[&str], status| {
        let entries: Vec<_> =
            identities.iter().map(|id| json!({ "identity": id, "source": source(KEY) })).collect();
        daemon.post(
            "bindings/setup",
            json!({ "connector_fqn": CONNECTOR, "bindings": entries }),
            status,
        )
    };
    assert_eq!(setup(&["work"], 201)["created"][0], daemon.get(WORK));
    setup(&["other", "work"], 409);
    assert_eq!(daemon.get("bindings")["items"].as_array().unwrap().len(), 1);

    let run = daemon.send(&api.url("/"), 200);
    let result: Value = serde_json::from_str(run["result"].as_str().unwrap()).unwrap();
    assert_eq!(result["output"]["body"], "fine");
    assert_eq!(daemon.get("audit?limit=1")["events"][0]["audit_id"], run["audit_id"]);
    daemon.post("actions/send/run", json!({ "args": { "nope": 1 } }), 400);
    daemon.send("https://undeclared.invalid/", 403);
    daemon.post("actions/absent/run", json!({}), 404);
    daemon.call("PUT", "actions/send/run", &json!({}), 405);

    daemon.post("vault/lock", json!({}), 200);
    daemon.send(&api.url("/"), 423);
    daemon.call("DELETE", WORK, &json!({}), 423);
    daemon.post("vault/unlock", json!({ "passphrase": PASSPHRASE }), 200);
    daemon.call("DELETE", WORK, &json!({}), 204);
    daemon.call("GET", WORK, &json!({}), 404);
}

#[test]
fn no_route_reaches_a_plain_secret() {
    let home = Home::new();
    home.cmd("secret set a/b").stdin("kept").ok();
    let daemon = home.start_daemon();
    daemon.call("GET", "bindings/secret%2Fa%2Fb", &json!({}), 404);
    daemon.call("DELETE", "bindings/secret%2Fa%2Fb", &json!({}), 404);
    daemon.post("bindings/secret%2Fa%2Fb/rebind", json!({ "source": source("new") }), 404);
    assert_eq!(home.cmd("secret get a/b").ok().stdout, "kept");
}

#[test]
fn an_agent_token_reaches_only_its_own_routes() {
    let api = Api::ok();
    let rig = Rig::bound(&[&api.host()]);
    let owner = rig.start_daemon();
    let (agent, stranger) = (rig.agent(), Daemon { token: "0".repeat(64), ..owner.clone() });
    let mut open_to_agents = Vec::new();
    for (path, methods) in
        openapi()["paths"].as_object().unwrap().iter().filter(|(path, _)| *path != "/v1/health")
    {
        for (method, operation) in methods.as_object().unwrap() {
            let (method, route) = (method.to_uppercase(), path[4..].replace(['{', '}'], ""));
            stranger.call(&method, &route, &json!({}), 401);
            match operation.get("security") {
                Some(_) => open_to_agents.push(route),
                None => drop(agent.call(&method, &route, &json!({}), 403)),
            }
        }
    }
    assert_eq!(
        open_to_agents,
        ["action-approvals/id/result", "actions", "actions/name", "actions/name/run"]
    );
    agent.send(&api.url("/"), 200);
    agent.post(
        "actions/send/run",
        json!({ "args": { "url": api.url("/") }, "binding": BINDING }),
        403,
    );
    assert_eq!(api.take().len(), 1);
}

#[test]
fn bad_requests_get_their_refusals() {
    let home = Home::with_vault();
    let daemon = home.start_daemon();
    let (get, post) = (daemon.head("GET", "status"), daemon.head("POST", "vault/unlock"));
    let chunked = format!("{post}Transfer-Encoding: chunked\r\n");
    for (request, status) in [
        (format!("GET /v1/status HTTP/1.1\r\nHost: {}\r\n\r\n", daemon.host), 401),
        (get.replace("127.0.0.1", "127.0.0.1.example.com") + "\r\n", 403),
        ("GET /v1/health HTTP/1.1\r\n\r\n".to_owned(), 403),
        (format!("{get}Origin: http://localhost\r\n\r\n"), 403),
        (format!("{get}Host: localhost\r\n\r\n"), 400),
        (format!("{get}X: {}\r\n\r\n", "x".repeat(16 << 10)), 431),
        (format!("{post}Content-Length: 16777217\r\n\r\n{}", "x".repeat(1 << 20)), 413),
        (format!("{chunked}\r\n1000001\r\n"), 413),
        (format!("{chunked}\r\nzz\r\n"), 400),
        (format!("{chunked}Content-Length: 2\r\n\r\n{{}}"), 400),
        (format!("{post}Content-Length: +2\r\n\r\n{{}}"), 400),
        (format!("{post}Content-Length: 2\r\nContent-Length: 3\r\n\r\n{{}}"), 400),
        (format!("{post}Connection: close\r\nContent-Length: 200\r\n\r\n{}", "[".repeat(200)), 400),
        ("\x16\x03\x01 nonsense\r\n\r\n".to_owned(), 400),
    ] {
        let answer = daemon.raw(&request);
        assert!(answer.starts_with(&format!("HTTP/1.1 {status} ")), "{request:.200}\n{answer}");
    }

    // Three requests in one write, the second in chunks after a 100.
    let lock = daemon.head("POST", "vault/lock")
        + "Expect: 100-continue\r\nTransfer-Encoding: chunked\r\n";
    let answers = daemon.raw(format!(
        "{get}\r\n{lock}\r\n1\r\n{{\r\n1\r\n}}\r\n0\r\n\r\n{get}Connection: close\r\n\r\n"
    ));
    let statuses: Vec<&str> =
        answers.split("HTTP/1.1 ").skip(1).map(|answer| &answer[..3]).collect();
    assert_eq!(statuses, ["200", "100", "200", "200"]);
}

#[test]
fn three_hundred_idle_and_trickling_connections_shut_nobody_out() {
    let home = Home::with_vault();
    let daemon = home.start_daemon();
    let streams: Vec<_> = (0..300).map(|_| daemon.connect()).collect();
    daemon.get("status");
    let done = std::sync::atomic::AtomicBool::new(false);
    let answers = std::thread::scope(|scope| {
        scope.spawn(|| {
            while !done.load(std::sync::atomic::Ordering::Relaxed) {
                streams.iter().skip(200).for_each(|mut stream| drop(stream.write_all(b"G")));
                std::thread::sleep(std::time::Duration::from_millis(500));
            }
        });
        let status = |mut stream| {
            let mut line = [0; 12];
            Read::read_exact(&mut stream, &mut line)
                .map_or(String::new(), |()| String::from_utf8_lossy(&line[9..]).into())
        };
        let answers: Vec<String> = streams.iter().map(status).collect();
        done.store(true, std::sync::atomic::Ordering::Relaxed);
        answers
    });
    assert_eq!(answers, [vec!["503"; 45], vec!["408"; 255]].concat());
    daemon.get("status");
}

#[test]
fn a_spinning_guest_delays_no_other_call() {
    // Given a long input, the guest announces itself and then spins for good.
    let api = Api::ok();
    let body = "(if (i32.gt_u (call $input) (i32.const 100)) (then (drop (call $send_data)) (loop (br 0))))";
    let wasm = guest(&json!({ "url": api.url("/") }).to_string(), body);
    let rig = Rig::new(&wasm, &[&api.host()], "[limits]\ntimeout_seconds = 300");
    let daemon = rig.start_daemon();
    let mut spinner = rig.cmd("action run send --arg").arg(format!("body={:x<100}", "")).spawn();
    eventually("the spin", || api.take().pop());
    daemon.post("actions/send/run", json!({}), 200);
    assert!(spinner.try_wait().unwrap().is_none());
    rig.shell(&format!("kill -9 {}", daemon.pid)).ok();
    assert_has(&Ran::of(spinner).stderr, "error[daemon_unavailable]");
}

#[test]
fn a_kept_worker_and_connection_carry_no_state_between_calls() {
    let api = Api::ok();
    let body = "(call $assert_eq (i32.load (i32.const 500)) (i32.const 0)) (i32.store (i32.const 500) (i32.const 1))
        (call $assert_eq (call $status) (i32.const -1)) (drop (call $send_data))";
    let rig =
        Rig::new(&guest(&json!({ "url": api.url("/") }).to_string(), body), &[&api.host()], "");
    let daemon = rig.start_daemon();
    let workers = || {
        daemon.post("actions/send/run", json!({}), 200);
        children_of(&daemon.pid)
    };
    let first = workers();
    assert_eq!((first.len(), &workers()), (1, &first));
    let requests = api.take();
    assert_eq!(requests[0].connection, requests[1].connection);

    rig.shell(&format!("kill -9 {}", first[0])).ok();
    eventually("the worker's end", || children_of(&daemon.pid).is_empty().then_some(()));
    assert_ne!(workers(), first);
}
