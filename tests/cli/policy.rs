//! The per-binary policy: its life, its rights, its batches and its seal.

use crate::support::*;

const CONFIG: &str = "keychain-auth/config.json";

fn with(mut request: Value, key: &str, value: Value) -> Value {
    request[key] = value;
    request
}

#[test]
fn a_program_goes_from_unknown_to_granted_to_changed_to_upgraded() {
    let home = Home::with_client();
    let read = || home.program("./client").read_a();
    let pending = || home.cmd("policy list-pending").json()["items"].take();
    assert_eq!((read(), read()), (UNREGISTERED.into(), UNREGISTERED.into()));
    let hash = sha256(&std::fs::read(home.scratch("client")).unwrap());
    let [entry] = pending().as_array().unwrap().clone().try_into().unwrap();
    assert_eq!(
        (&entry["hash"], &entry["path"]),
        (&json!(format!("sha256:{hash}")), &json!(home.scratch("client").canonicalize().unwrap()))
    );
    assert_eq!(entry["command_line"], json!(["./client", "home/keychain-auth/agent.sock"]));

    home.shell(&format!(r#"ln -s "$AILERON" keychain-auth && ./keychain-auth approve {hash:.8}"#))
        .ok();
    assert_eq!((read(), pending()), ("service_not_allowed".into(), json!([])));
    home.edit_json(CONFIG, |config| {
        config["registered_binaries"][0]["allowed_read_services"] = json!(["ci"]);
        (config["note"], config["registered_binaries"][0]["owner"]) =
            (json!("kept"), json!("also kept"));
    });
    assert_eq!(read(), "success");

    home.shell("cp client new && printf x >> new && mv new client").ok();
    assert_eq!(read(), UNREGISTERED);
    home.cmd("policy test client read ci").fails_with("capability_denied", "policy upgrade");
    home.cmd("policy register client").fails("already_exists");
    home.cmd("policy upgrade client").ok();
    assert_eq!((read(), home.read(CONFIG).matches("kept").count()), ("success".into(), 2));
    home.cmd("policy test client read ci").ok();
}

#[test]
fn pending_entries_expire_and_an_interpreter_gets_a_warning() {
    let home = Home::new();
    let entry = json!({ "path": "/old", "hash": "a".repeat(64), "command_line": [], "timestamp": "2020-01-01T00:00:00.5+02:00" });
    for file in [json!([entry]), Value::Null] {
        home.file("home/keychain-auth/pending.json", file.to_string());
        assert_eq!(home.cmd("policy list-pending").json()["items"], json!([]));
        home.cmd("policy approve aaaa").fails("not_found");
    }
    assert_has(&home.cmd("policy register /bin/sh").ok().stderr, "is an interpreter");
}

#[test]
fn every_action_and_match_meets_every_combination_of_rights() {
    let home = Home::with_client();
    home.cmd("policy register client").ok();
    let mut client = home.program("./client");
    // The first edit must not meet the daemon's first look at the file.
    client.read_a();
    for bits in 0..8 {
        let [read, write, search] = [1, 2, 4].map(|bit| bits & bit != 0);
        home.edit_json(CONFIG, |config| {
            let (entry, list) = (&mut config["registered_binaries"][0], |is_on| {
                json!([if is_on { "ci" } else { "other" }])
            });
            (entry["allowed_read_services"], entry["allowed_write_services"]) =
                (list(read), list(write));
            entry["can_search"] = json!(search);
        });
        let needs = |service: bool, searching: bool| match (service, searching) {
            (false, _) => "service_not_allowed",
            (true, false) => "action_not_in_policy",
            (true, true) => "success",
        };
        for (action, mode, expected) in [
            ("read", "exact", needs(read, true)),
            ("read", "prefix", needs(read, search)),
            ("write", "exact", needs(write, true)),
            ("write", "prefix", "malformed_request"),
            ("delete", "exact", needs(write, true)),
            ("delete", "prefix", needs(write, search)),
            ("search", "exact", needs(true, read && search)),
            ("search", "prefix", needs(true, read && search)),
        ] {
            let before = home.read("secrets.json");
            let request = with(
                with(line(action, "ci", &["x"]), "match", json!(mode)),
                "values",
                json!(["private"]),
            );
            assert_eq!(client.verdict(request), expected, "{bits:03b} {action} {mode}");
            assert!(expected == "success" || home.read("secrets.json") == before);
        }
    }
    assert_eq!(home.events("policy.allowed").len() + home.events("policy.denied").len(), 1 + 64);
    assert!(!home.cmd("log --json").ok().stdout.contains("private"));
}

#[test]
fn a_batch_is_whole_or_nothing_and_stays_in_its_service() {
    let home = Home::with_client();
    for name in ["ci/sub/k", "ci:x/k", "cix/k", "ci"] {
        home.cmd("secret set").arg(name).stdin("neighbour").ok();
    }
    home.allow("client", "--read ci --write ci --search --read api_key/widget");
    let mut client = home.program("./client");
    let write =
        |targets: &[&str], values: Value| with(line("write", "ci", targets), "values", values);

    let before = home.read("secrets.json");
    for request in [
        write(&["b", "c"], json!(["one"])),
        write(&["b", ".."], json!(["one", "two"])),
        write(&["b", ""], json!(["one", "two"])),
        write(&["b", "c"], json!(["one", 2])),
        line("read", "ci/../cix", &["k"]),
        with(line("read", "ci", &["a"]), "type", json!("OTHER")),
        json!("nonsense"),
    ] {
        assert_eq!(
            client.ask(request),
            json!({ "type": "RESPONSE", "status": "error", "reason": "malformed_request" })
        );
    }
    assert_eq!(home.read("secrets.json"), before);

    assert_eq!(
        client.ask(line("read", "ci", &["sub/k", "../cix/k"])),
        json!({ "type": "RESPONSE", "status": "success" })
    );
    client.ask(write(&["sub/k", "b"], json!(["mine", ""])));
    let results = json!([{ "target": "sub/k", "value": "mine" }, { "target": "b" }, { "target": "a", "value": "first" }]);
    assert_eq!(client.ask(line("read", "ci", &["sub/k", "absent", "b", "a"]))["results"], results);
    assert_eq!(
        client.ask(line("search", "ci", &[]))["results"],
        json!([{ "target": "a" }, { "target": "b" }, { "target": "sub/k" }])
    );
    assert_eq!(
        client.verdict(with(line("delete", "ci", &[""]), "match", json!("prefix"))),
        "success"
    );
    assert_eq!(home.cmd("secret list").ok().stdout, "ci\nci/sub/k\nci:x/k\ncix/k\n");

    home.cmd("connector wrap widget --yes --url https://api.invalid").ok();
    home.cmd("binding setup local://self/widget --from-file -").stdin(KEY).ok();
    assert_eq!(client.ask(line("read", "api_key/widget", &["default"])).get("results"), None);
    home.cmd("vault lock").ok();
    assert_eq!(client.read_a(), "vault_locked");
    assert_eq!(client.verdict("flood"), "malformed_request");
}

#[test]
fn a_revocation_or_a_broken_file_reaches_an_open_connection() {
    let home = Home::with_client();
    home.allow("client", "--read ci");
    let (mut first, mut second) = (home.program("./client"), home.program("./client"));
    assert_eq!([first.read_a(), second.read_a()], ["success"; 2]);
    home.cmd("policy revoke client --read ci").ok();
    assert_eq!(first.read_a(), "service_not_allowed");
    home.cmd("policy revoke client").ok();
    assert_eq!(first.read_a(), UNREGISTERED);

    home.allow("client", "--read ci");
    let broken = format!("\n,{}", home.read(CONFIG));
    home.file(&format!("home/{CONFIG}"), &broken);
    assert_eq!([second.read_a(), home.program("./client").read_a()], [UNREGISTERED; 2]);
    assert_has(&home.read("daemon.log"), "config.json: invalid JSON at line 2, column 1");
    home.cmd("policy register client").fails("validation_error");
    assert_eq!(home.read(CONFIG), broken);
}

#[test]
fn once_sealed_an_edit_can_narrow_the_policy_but_not_widen_it() {
    let home = Home::with_client();
    home.allow("client", "--read ci");
    home.cmd("policy seal").no_passphrase().fails("vault_locked");
    home.cmd("policy seal").ok();
    let mut client = home.program("./client");
    let mut verdicts = || [client.read_a(), client.verdict(line("read", "other", &["a"]))];
    assert_eq!(verdicts(), ["success", "service_not_allowed"]);
    home.edit_json(CONFIG, |config| {
        config["registered_binaries"][0]["allowed_read_services"] = json!(["other"])
    });
    assert_eq!(verdicts(), ["service_not_allowed"; 2]);
    home.cmd("policy test client read other").fails_with("capability_denied", "policy seal");
    home.daemon().call("DELETE", "bindings/policy%2Fsealed", &json!({}), 404);
    home.cmd("policy seal").ok();
    assert_eq!(verdicts(), ["service_not_allowed", "success"]);

    home.shell("cp client copy").ok();
    home.allow("copy", "--read ci");
    assert_eq!(home.program("./copy").read_a(), "service_not_allowed");
    home.cmd("policy unseal").ok();
    assert_eq!(home.program("./copy").read_a(), "success");
}

#[test]
fn without_its_socket_the_daemon_serves_on_and_says_why() {
    let home = Home::with_vault();
    let _other = std::os::unix::net::UnixListener::bind(home.scratch("taken")).unwrap();
    for (path, why) in [("taken".to_owned(), "another program"), ("x".repeat(120), "too long")] {
        let status = home.cmd("daemon start").env("KEYCHAIN_AUTH_SOCKET", path).json();
        assert_has(status["policy_socket_error"].as_str().unwrap(), why);
        home.cmd("stop").ok();
    }
    assert!(home.scratch("taken").exists());
    let usual =
        |words: &str| home.cmd(words).env("AILERON_HOME", "").env("HOME", home.scratch("user"));
    usual("policy register /bin/sh").ok();
    assert!(home.scratch("user/.config/keychain-auth/config.json").exists());
    let script = r#""$AILERON" launch --port 0 -- test -S run/keychain-auth/agent.sock"#;
    home.shell(script)
        .env("AILERON_HOME", "")
        .env("HOME", home.scratch("user"))
        .env("XDG_RUNTIME_DIR", "run")
        .ok();
}

#[test]
fn an_upgrade_follows_a_symlink_that_has_moved_and_a_mistyped_revocation_fails() {
    let home = Home::with_client();
    home.shell("ln -s client current; cp client second; echo >> second; mkfifo pipe").ok();
    home.allow("current", "--read ci");
    home.shell("ln -sf second current").ok();
    assert_eq!(home.program("./current").read_a(), UNREGISTERED);
    home.cmd("policy upgrade current").ok();
    home.cmd("policy revoke current --read cI").fails("not_found");
    assert_eq!(
        ["./current", "./client"].map(|path| home.program(path).read_a()),
        ["success", UNREGISTERED]
    );
    home.cmd("policy register pipe").fails_with("io_error", "not a file");
}

#[test]
fn keys_with_slashes_and_escapes_stay_apart() {
    let home = Home::with_client();
    home.allow("client", "--read web --write web --search");
    let (mut client, keys) = (home.program("./client"), ["%/", "a%252Fb", "a%2Fb", "a/b"]);
    let mut write = line("write", "web", &keys);
    write["values"] = json!(keys);
    assert_eq!(client.verdict(write), "success");
    let each = |result: fn(&str) -> Value| Value::from_iter(keys.map(result));
    assert_eq!(
        client.ask(line("search", "web", &[]))["results"],
        each(|key| json!({ "target": key }))
    );
    assert_eq!(
        client.ask(line("read", "web", &keys))["results"],
        each(|key| json!({ "target": key, "value": key }))
    );
}
