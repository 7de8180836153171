//! `ask`: the queue, the proof, and what is sent afterwards.

use super::{assert_status, leased};
use crate::support::*;

fn waiting(home: &Home) -> Value {
    eventually("a request", || {
        home.cmd("approval list").no_passphrase().json()["items"].get(0).cloned()
    })
}

fn id(shown: &Value) -> &str {
    shown["id"].as_str().unwrap()
}

#[test]
fn what_was_approved_is_what_is_sent_and_a_denial_sends_nothing() {
    let api = Api::ok();
    let (home, lease) = leased(api.port, "");
    let client = lease.start("POST /issues?x=1", "", "hello");
    let shown = waiting(&home);
    assert_eq!(
        [&shown["intent"], &shown["preview"]["Body"]],
        [&format!("POST {}", api.url("/issues?x=1")), "hello"]
    );
    assert!(api.take().is_empty());
    home.cmd("approval approve").arg(id(&shown)).ok();
    assert_status(&rest_of(client), 200);
    assert_eq!(api.only().body, "hello");

    let client = lease.start("POST /issues", "", "again");
    home.cmd("approval deny --reason enough").arg(id(&waiting(&home))).ok();
    let answer = rest_of(client);
    assert_status(&answer, 403);
    assert_has(&answer, "the user denied it. enough");
    assert!(api.take().is_empty());
    assert_has(&lease.end().stderr, "aileron api edit a --allow 'POST /issues'");
    assert_eq!(home.events("approval.granted")[0]["payload"]["path"], "/issues");

    let lease = &home.events("lease.started")[0]["payload"]["lease"];
    let by_user = ["lease.started", "approval.granted", "approval.denied", "lease.ended"];
    for event in by_user.iter().chain(&["approval.requested", "http.request"]) {
        let record = eventually(event, || home.events(event).pop());
        let actor = if by_user.contains(event) { "daemon" } else { "agent" };
        assert_eq!((&record["actor"], &record["payload"]["lease"]), (&json!(actor), lease));
    }
}

#[test]
fn under_lockdown_an_approval_for_a_time_takes_the_passphrase_and_covers_one_path_and_lease() {
    let (home, api) = (Home::new(), Api::ok());
    home.add_api("a", &format!("--url {}", api.url(""))).ok();
    home.cmd("lockdown on --yes").ok();
    let (lease, other) = (home.lease("--api a"), home.lease("--api a --ask-timeout 1s"));
    let client = lease.start("POST /x", "", "");
    let shown = waiting(&home);
    home.cmd("approval approve").arg(id(&shown)).no_passphrase().fails("vault_locked");
    home.daemon().post(
        &format!("action-approvals/{}/decide", id(&shown)),
        json!({ "approved": true }),
        403,
    );
    home.cmd("approval approve --for 15m").arg(id(&shown)).ok();
    assert_status(&rest_of(client), 200);
    assert_status(&lease.ask("POST /x?again"), 200);
    assert_has(&other.ask("POST /x"), "nobody decided in time");
    let client = lease.start("POST /y", "", "");
    assert_has(waiting(&home)["intent"].as_str().unwrap(), "/y");

    // A client that gives up takes its request with it.
    drop(client);
    eventually("an empty queue", || {
        (home.cmd("approval list").json()["items"] == json!([])).then_some(())
    });
    assert_eq!(api.take().len(), 2);
}

#[test]
fn without_a_daemon_it_is_refused_at_once_but_on_a_terminal_api_call_asks() {
    let (home, api) = (Home::new(), Api::ok());
    home.add_api("a", &format!("--url {} --no-daemon", api.url(""))).ok();
    let lease = home.lease("--api a --no-daemon");
    assert_status(&lease.ask("GET /x"), 200);
    assert_has(&lease.ask("POST /x"), "nobody can be asked");
    home.cmd("api call a /x --data hi --no-daemon").fails("approval_required");
    assert!(api.take().len() == 1 && home.daemon_status()["running"] == false);
    for flags in ["--no-daemon", ""] {
        home.cmd(&format!("api call a /x --data hi {flags}"))
            .on_terminal()
            .answer("Send it?", "n")
            .exits(1);
        home.cmd(&format!("api call a /x --data hi {flags}"))
            .on_terminal()
            .expect("| hi")
            .answer("Send it?", "y")
            .expect("fine")
            .exits(0);
        assert_eq!(api.only().body, "hi");
    }
}
