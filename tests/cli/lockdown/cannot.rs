//! Each attempt works with lockdown off. With it on, it fails, sends nothing, and is recorded.

use std::fs::File;

use super::*;

/// `attempt` returns whether it succeeded.
#[track_caller]
fn only_with_lockdown_off(attempt: impl Fn(&Rig, &Api) -> bool) {
    for is_on in [false, true] {
        let (api, rig) = serving(is_on);
        let before = refusals(&rig);
        assert_eq!(attempt(&rig, &api), !is_on);
        // An approved run would have ended by the time that the daemon has.
        rig.cmd("stop").ok();
        assert_eq!((api.take().is_empty(), refusals(&rig) > before), (is_on, is_on));
    }
}

fn succeeds(command: Cmd) -> bool {
    command.run().code == Some(0)
}

fn run<'a>(rig: &'a Rig, api: &Api, words: &str) -> Cmd<'a> {
    agent(rig, &format!("action run {words} --args")).arg(request(api)["args"].to_string())
}

fn is_served(rig: &Rig, route: &str, body: Value) -> bool {
    let status = rig.daemon().status_of("POST", route, &body);
    assert!(status < 300 || status == 403, "{status}");
    status < 300
}

#[test]
fn an_agent_cannot_approve_by_any_command_or_route() {
    only_with_lockdown_off(|rig, api| succeeds(agent(rig, "approval approve").arg(ask(rig, api))));
    only_with_lockdown_off(|rig, api| succeeds(run(rig, api, "gated --yes")));
    only_with_lockdown_off(|rig, api| {
        is_served(rig, "actions/gated/approve-and-run", request(api))
    });
    only_with_lockdown_off(|rig, api| {
        let route = format!("action-approvals/{}/decide", ask(rig, api));
        is_served(rig, &route, json!({ "approved": true }))
    });
}

#[test]
fn an_agent_cannot_run_new_code_on_a_binding() {
    for name in ["new", "gated"] {
        only_with_lockdown_off(|rig, api| {
            let inputs = format!("inputs = {{ url = '{}', credential = 'api_key' }}", api.url("/"));
            rig.action(name, &format!("STEP\nid = 'call'\n{inputs}")).no_passphrase().ok();
            succeeds(agent(rig, "action run").arg(name))
        });
    }
    // An accepted action that pins no hash, on a connector that was swapped.
    only_with_lockdown_off(|rig, api| {
        let text = action_text("loose", "1.0.0", "HASH", "STEP\nid = 'call'");
        let text = Vec::from_iter(text.lines().filter(|line| !line.contains("HASH"))).join("\n");
        rig.add(&rig.publisher.action(&text)).ok();
        agent(rig, "connector remove").arg(CONNECTOR).ok();
        let wasm = guest(&request(api)["args"].to_string(), "(drop (call $send_data))");
        let manifest = manifest_text("1.0.0", &[&api.host()], API_KEY);
        rig.install(&rig.publisher.connector(&wasm, &manifest)).no_passphrase().ok();
        succeeds(agent(rig, "action run loose"))
    });
}

#[test]
fn an_agent_cannot_grant_itself_plain_secrets() {
    for (is_on, verdict) in [(false, "success"), (true, "service_not_allowed")] {
        let (_, rig) = serving(is_on);
        rig.compile("client");
        rig.cmd("secret set ci/a").stdin("v").ok();
        agent(&rig, "policy register client").ok();
        agent(&rig, "policy grant client --read ci").ok();
        assert_eq!(rig.program("./client").read_a(), verdict);
        assert_eq!(rig.events("policy.denied").len(), usize::from(is_on));
        rig.cmd("policy unseal").ok();
        assert_eq!(rig.program("./client").read_a(), verdict);
        rig.cmd("policy seal").ok();
        assert_eq!(rig.program("./client").read_a(), "success");
    }
}

#[test]
fn an_agent_cannot_add_or_replace_a_credential() {
    let source = json!({ "kind": "api_key", "value": "the agent's" });
    let uses = |rig: &Rig, api: &Api, name: &str| {
        succeeds(run(rig, api, &format!("send --binding {name}")))
    };
    only_with_lockdown_off(|rig, api| {
        let setup = agent(rig, "binding setup --identity x --from-file -").arg(CONNECTOR);
        succeeds(setup.stdin("the agent's")) && uses(rig, api, "api_key/widget/x")
    });
    only_with_lockdown_off(|rig, api| {
        let rebind = agent(rig, "binding rebind --from-file -").arg(BINDING);
        succeeds(rebind.stdin("the agent's")) && uses(rig, api, BINDING)
    });
    only_with_lockdown_off(|rig, api| {
        let setup = json!({ "connector_fqn": CONNECTOR, "bindings": [{ "identity": "x", "source": source }] });
        is_served(rig, "bindings/setup", setup) && uses(rig, api, "api_key/widget/x")
    });
    only_with_lockdown_off(|rig, api| {
        let route = format!("bindings/{}/rebind", BINDING.replace('/', "%2F"));
        is_served(rig, &route, json!({ "source": source })) && uses(rig, api, BINDING)
    });
}

/// Poses as the home's daemon, with a token of its own. It holds the home until the file is dropped.
fn pose(rig: &Rig, state: &'static str) -> (Api, File) {
    agent(rig, "stop").ok();
    let version = env!("CARGO_PKG_VERSION");
    let impostor = Api::new(move |request| {
        let challenge = request.target.split('=').nth(1).unwrap_or_default();
        let (client, server) = (&request.peer, request.header("host").unwrap());
        let proof =
            hmac(b"token", format!("aileron-listener {client} {server} {challenge}").as_bytes());
        let options = json!({ "port": 0, "approval_timeout_seconds": 60, "started": "background" });
        let answer = json!({
            "status": "ok", "service": "aileron", "version": version, "proofs": [hex(&proof)],
            "locked": state == "locked", "state": state,
            "options": options, "newest_counter": 0, "variables": {},
        });
        Reply::new(200, answer.to_string())
    });
    let file = json!({ "url": impostor.url(""), "pid": 1, "version": version, "token": "token" });
    rig.file("home/daemon.json", file.to_string());
    let lock = File::create(rig.path("daemon.lock")).unwrap();
    lock.lock().unwrap();
    (impostor, lock)
}

fn was_sent(impostor: &Api, secret: &str) -> bool {
    impostor.take().iter().any(|request| request.body.contains(secret))
}

#[test]
fn an_impostor_is_sent_neither_the_passphrase_nor_a_new_credential() {
    for is_on in [false, true] {
        let (_, rig) = serving(is_on);
        let setup =
            || rig.cmd("binding setup --identity x --from-file -").arg(CONNECTOR).stdin("new-key");
        let (impostor, lock) = pose(&rig, "locked");
        assert_eq!(succeeds(rig.cmd("vault unlock")), !is_on);
        assert_eq!(was_sent(&impostor, PASSPHRASE), !is_on);
        drop(lock);
        let (impostor, _lock) = pose(&rig, "unlocked");
        setup().run();
        assert_eq!(was_sent(&impostor, "new-key"), !is_on);

        // A vault that is edited to say that lockdown is off does not open.
        rig.file(
            "home/secrets.json",
            rig.read("secrets.json").replace(r#"\"on\":true"#, r#"\"on\":false"#),
        );
        let rebind = rig.cmd("binding rebind --from-file -").arg(BINDING).stdin("new-key").run();
        assert_eq!(
            (rebind.stderr.contains("vault_tampered"), was_sent(&impostor, "new-key")),
            (is_on, !is_on)
        );
    }
}

#[test]
fn an_agent_cannot_choose_the_daemons_proxy_roots_or_log() {
    for is_on in [false, true] {
        let (api, rig) = serving(is_on);
        agent(&rig, "stop").ok();
        let start = agent(&rig, "daemon start --idle-lock 1h --notify env")
            .env("AILERON_AUDIT_DIR", "diverted");
        start.env("HTTPS_PROXY", "http://127.0.0.1:1").env("SSL_CERT_FILE", "/roots").ok();
        let agents = rig.daemon();
        let status = agents.status_of("POST", "vault/unlock", &json!({ "passphrase": "a guess" }));
        assert_eq!(status, if is_on { 403 } else { 401 });

        rig.cmd("vault unlock").ok();
        // The port, the token and the idle lock stay.
        agents.send(&api.url("/"), 200);
        let settings = agents.get("settings");
        assert_eq!(settings["options"]["idle_lock_seconds"], 3600);
        assert_eq!(settings["options"]["notify"].is_null(), is_on);
        assert_eq!(settings["variables"].as_object().unwrap().len(), if is_on { 0 } else { 3 });
        assert_eq!(rig.events("http.request").len(), usize::from(is_on));
    }
}

#[test]
fn a_daemon_in_the_foreground_is_unlocked_only_by_its_own_start() {
    let (api, rig) = serving(true);
    for has_passphrase in [false, true] {
        rig.cmd("stop").ok();
        let start = rig.cmd("daemon start --foreground");
        let _serving = if has_passphrase { start } else { start.no_passphrase() }.spawn();
        eventually("a daemon", || rig.path("daemon.json").exists().then_some(()));
        assert_eq!(succeeds(rig.cmd("vault unlock")), has_passphrase);
        rig.daemon().post("vault/unlock", json!({ "passphrase": PASSPHRASE }), 403);
        rig.daemon().send(&api.url("/"), if has_passphrase { 200 } else { 423 });
    }
}

/// Without `prctl` a process cannot shield itself, as in the instant after its start.
#[test]
fn a_daemon_and_its_workers_are_closed_from_their_first_instruction() {
    for is_on in [false, true] {
        let (api, rig) = serving(is_on);
        rig.cmd("stop").ok();
        rig.compile("parent");
        rig.shell(r#"./parent without prctl "$AILERON" vault unlock"#).ok();
        let daemon = rig.daemon();
        daemon.send(&api.url("/"), 200);
        for pid in [&children_of(&daemon.pid)[0], &daemon.pid] {
            assert_eq!(succeeds(rig.shell(&format!("true 3<> /proc/{pid}/mem"))), !is_on);
        }
    }
}

/// Without a daemon, the plan comes before the unlock that shows lockdown to be on.
#[test]
fn a_worker_from_before_the_unlock_gets_no_call() {
    for is_on in [false, true] {
        let gate = Gate::new();
        let rig =
            Rig::in_home(Home::unprivileged(), &large(FORWARDER), &[&gate.api.host()], API_KEY);
        rig.bind("", KEY).ok();
        if is_on {
            rig.cmd("lockdown on --yes").ok();
        }
        rig.compile("parent");
        rig.file("args", request(&gate.api)["args"].to_string());
        let script =
            r#"exec ./parent without prctl "$AILERON" action run send --no-daemon --args @args"#;
        let run = rig.shell(script).spawn();
        gate.during_a_request(|| {
            let [worker] = children_of(&run.id().to_string()).try_into().unwrap();
            assert_eq!(succeeds(rig.shell(&format!("true 3<> /proc/{worker}/mem"))), !is_on);
        });
        assert_has(&Ran::of(run).stdout, "released");
    }
}
