//! Silent refresh of OAuth tokens.

use crate::support::*;

/// Bound from a token reply, as on a machine without a browser.
fn bound(expires_in: u32) -> (Provider, Rig) {
    let provider = Provider::new();
    let rig = provider.rig();
    rig.bind("", &tokens(0, expires_in).to_string()).ok();
    (provider, rig)
}

fn status(provider: &Provider, rig: &Rig) -> Value {
    rig.send(provider.request()).json()["output"]["status"].take()
}

fn inspect(rig: &Rig) -> Value {
    rig.cmd("binding inspect").arg(OAUTH_BINDING).json()
}

#[test]
fn sixteen_calls_at_once_cause_one_refresh_across_processes_too() {
    for alone in [0, 8] {
        let (provider, rig) = bound(1);
        rig.start_daemon();
        // The old token no longer works at the API, and its refresh token works once.
        let run = |index| {
            let command = rig.cmd("action run send --args").arg(provider.request().to_string());
            if index < alone { command.arg("--no-daemon") } else { command }.spawn()
        };
        for ran in (0..16).map(run).collect::<Vec<_>>().into_iter().map(Ran::of) {
            assert_eq!(ran.json()["output"]["status"], 200, "{}", ran.stderr);
        }
        assert_eq!((provider.state().forms.len(), provider.api.take().len()), (1, 17));
        assert!(inspect(&rig)["last_refreshed_at"].is_string());
    }
}

#[test]
fn a_401_gets_one_refresh_and_one_more_try() {
    let (provider, rig) = bound(3600);
    assert_eq!((status(&provider, &rig), provider.api.take().len()), (json!(200), 1));
    provider.state().rejects_every_token = true;
    assert_eq!(status(&provider, &rig), 401);
    assert_eq!(
        provider.api.take().iter().map(|r| &r.target).collect::<Vec<_>>(),
        ["/me", "/token", "/me"]
    );
    provider.state().rejects_every_token = false;
    assert_eq!(status(&provider, &rig), 200);
}

#[test]
fn a_reply_without_a_refresh_token_keeps_the_old_one() {
    let (provider, rig) = bound(59);
    let partial =
        json!({ "access_token": tokens(0, 0)["access_token"], "expires_in": 30, "error": false });
    provider.state().scripted.push(Reply::new(200, partial.to_string()));
    assert_eq!(
        [status(&provider, &rig), status(&provider, &rig), status(&provider, &rig)],
        [200; 3]
    );
    assert_eq!((provider.state().forms.len(), provider.api.take().len()), (2, 5));
}

#[test]
fn a_rotated_token_is_on_disk_before_the_new_one_is_used() {
    let (provider, gate) = (Provider::new(), Gate::new());
    let rig =
        Rig::new(FORWARDER, &[&gate.api.host(), &provider.api.host()], &provider.credential(&[]));
    rig.bind("", &tokens(0, 1).to_string()).ok();
    let request = json!({ "url": gate.api.url("/"), "credential": "oauth2" });
    let mut run = rig.cmd("action run send --no-daemon --args").arg(request.to_string()).spawn();
    gate.during_a_request(|| run.kill().unwrap());
    assert_eq!((status(&provider, &rig), provider.state().forms.len()), (json!(200), 1));
}

#[test]
fn trouble_on_the_network_leaves_the_binding_as_it_was() {
    let (provider, rig) = bound(3600);
    let before = rig.read("secrets.json");
    provider.state().rejects_every_token = true;
    let busy = |status| Reply::new(status, r#"{"error":"temporarily_unavailable"}"#);
    for reply in [Reply(Vec::new()), busy(503), busy(400), Reply::new(403, "<html>")] {
        provider.state().scripted.push(reply);
        assert_eq!(rig.send(provider.request()).fails("binding_failed")["retriable"], true);
    }
    assert_eq!((rig.read("secrets.json"), &inspect(&rig)["status"]), (before, &json!("active")));
}

#[test]
fn a_refused_refresh_marks_the_binding_until_it_is_rebound() {
    let (provider, rig) = bound(1);
    provider.state().generation = 7;
    rig.send(provider.request()).fails_with("binding_failed", "invalid_grant [REDACTED]");
    assert_has(
        &rig.cmd("binding list").ok().stdout,
        "refresh was refused; run: aileron binding rebind",
    );
    rig.cmd("binding rebind --no-daemon --from-file -")
        .arg(OAUTH_BINDING)
        .stdin(tokens(7, 3600).to_string())
        .ok();
    assert_eq!((status(&provider, &rig), &inspect(&rig)["status"]), (json!(200), &json!("active")));
}

#[test]
fn age_alone_only_flags_a_binding() {
    let (provider, rig) = bound(3600);
    let flagged = rig.cmd("binding list").env("AILERON_STALE_DAYS", "0").ok().stdout;
    assert_has(&flagged, "stale: 0 days since refresh");
    rig.send(provider.request()).env("AILERON_STALE_DAYS", "0").ok();
    assert_has(
        &rig.cmd("binding list").env("AILERON_STALE_DAYS", "30d").ok().stderr,
        "counts as 30",
    );
}

#[test]
fn an_expired_token_that_cannot_be_refreshed_is_stale() {
    let rig = Provider::new().rig();
    rig.bind("", r#"{"access_token": "a",}"#).fails_with("validation_error", "invalid JSON");
    rig.bind("", r#"{"access_token": "a", "expires_in": -1}"#).ok();
    assert_has(inspect(&rig)["stale_reason"].as_str().unwrap(), "has no refresh token");
}
