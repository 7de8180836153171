//! Installing, listing and removing connectors and actions, and what is refused.

use std::fs;

use crate::support::*;

const STEP: &str = "STEP\nid = 'one'";

/// Beyond the audit log and the keyring, a home after a refusal has nothing.
#[track_caller]
fn assert_nothing_stored(home: &Home) {
    for (path, bytes) in home.snapshot() {
        let name = path.strip_prefix(home.path("")).unwrap().to_str().unwrap();
        assert!(name.starts_with("audit/") || name.contains("keyring.json"), "{name}");
        assert!(!String::from_utf8_lossy(&bytes).contains("widget"), "{name}");
    }
}

#[test]
fn a_connector_is_shown_asked_for_stored_listed_and_removed() {
    let home = Home::new();
    let publisher = Publisher::trusted_by(&home);
    let manifest = manifest_text("1.0.0", &["api.example.com:443"], API_KEY);
    let hash = hash_of(FORWARDER, &manifest);
    home.file("c.tar.gz", publisher.connector(FORWARDER, &manifest));
    let install =
        || home.cmd(&format!("connector install {CONNECTOR}@1.0.0 --file c.tar.gz --hash {hash}"));

    let declined = install().stdin("n\n").run();
    assert_eq!(declined.code, Some(1));
    for fact in ["github://acme", &publisher.fingerprint(), "api.example.com:443", "api_key"] {
        assert_has(&declined.stderr, fact);
    }
    assert_nothing_stored(&home);

    install().stdin("y\n").ok();
    assert_eq!(
        home.read(&format!("store/connectors/sha256/{}/manifest.toml", &hash[7..])),
        manifest
    );
    let stored = home.snapshot();
    assert_eq!(install().json()["changed"], false);
    assert_eq!(home.cmd("connector list").json()["items"][0]["hash"], hash);
    assert_eq!(
        home.cmd("connector inspect").arg(CONNECTOR).json()["credential"]["kind"],
        "api_key"
    );
    assert_has(&home.cmd("connector verify").ok().stdout, "1 connector verified");
    assert_eq!(home.snapshot(), stored);

    home.cmd("connector remove").arg(CONNECTOR).ok();
    home.cmd("connector inspect").arg(CONNECTOR).fails("not_found");
    assert_eq!(fs::read_dir(home.path("store/connectors/sha256")).unwrap().count(), 0);
}

#[test]
fn unsigned_untrusted_and_altered_packages_leave_no_byte_on_disk() {
    let home = Home::new();
    let publisher = Publisher::trusted_by(&home);
    let manifest = manifest_text("1.0.0", &["api.example.com:443"], "");
    let signature = publisher.sign(&[FORWARDER, manifest.as_bytes()]);
    let pack = |wasm: &[u8], manifest: &str, signature: &[u8]| {
        tar_gz(&[
            ("connector.wasm", wasm),
            ("manifest.toml", manifest.as_bytes()),
            ("signature.sig", signature),
        ])
    };
    for archive in [
        tar_gz(&[("connector.wasm", FORWARDER), ("manifest.toml", manifest.as_bytes())]),
        Publisher::new(2).connector(FORWARDER, &manifest),
        pack(&guest("", ""), &manifest, &signature),
        pack(FORWARDER, &manifest.replace("api.", "evil."), &signature),
        pack(FORWARDER, "not toml", &signature),
        pack(FORWARDER, &manifest, base64(&signature).as_bytes()),
    ] {
        home.install(&archive).fails("signature_failure");
    }
    let action = action_text("send", "1.0.0", &hash_of(FORWARDER, &manifest), STEP);
    home.add(&Publisher::new(2).action(&action)).fails("signature_failure");
    home.add(&tar_gz(&[("action.md", action.as_bytes())])).fails("signature_failure");
    assert_nothing_stored(&home);
    assert_eq!(home.events("install.refused").len(), 8);
}

#[test]
fn moving_the_border_between_module_and_manifest_gains_nothing() {
    let home = Home::new();
    let publisher = Publisher::trusted_by(&home);
    let head = "[limits]\ntimeout_seconds = 1\n";
    let tail = manifest_text("1.0.0", &[], "");
    let signature = publisher.sign(&[FORWARDER, head.as_bytes(), tail.as_bytes()]);
    let wasm = [FORWARDER, head.as_bytes()].concat();
    let files = [
        ("connector.wasm", &wasm[..]),
        ("manifest.toml", tail.as_bytes()),
        ("signature.sig", &signature),
    ];
    home.install(&tar_gz(&files)).fails_with("validation_error", "not valid WebAssembly");
    assert_nothing_stored(&home);
}

#[test]
fn a_package_must_be_the_one_that_was_asked_for() {
    let home = Home::new();
    let publisher = Publisher::trusted_by(&home);
    let archive = publisher.connector(FORWARDER, &manifest_text("1.0.0", &[], ""));
    home.install(&archive).arg("github://acme/other@1.0.0").fails("fqn_mismatch");
    home.install(&archive).arg("github://stranger/other@1.0.0").fails("signature_failure");
    home.install(&archive).arg("--hash").arg(hash_of(b"", "")).fails("hash_mismatch");
    assert_nothing_stored(&home);
    home.install(&archive).arg(format!("{CONNECTOR}@1.0.1")).fails("fqn_mismatch");
    home.install(&archive)
        .arg(format!("{CONNECTOR}@v1.0.0"))
        .fails_with("validation_error", "like 1.0.0");
    let action = publisher.action(&action_text("send", "1.0.0", &hash_of(b"", ""), STEP));
    home.add(&action).arg(format!("{CONNECTOR}/actions/other@1.0.0")).fails("fqn_mismatch");
}

#[test]
fn archives_are_flat_and_whole() {
    let home = Home::new();
    let manifest = manifest_text("1.0.0", &[], "");
    let signature = Publisher::trusted_by(&home).sign(&[FORWARDER, manifest.as_bytes()]);
    let good = [
        ("./connector.wasm", FORWARDER),
        ("manifest.toml", manifest.as_bytes()),
        ("signature.sig", &signature),
    ];
    let with = |extra: &[&str]| {
        tar_gz(&extra.iter().map(|&name| (name, &[][..])).chain(good).collect::<Vec<_>>())
    };
    for (extra, cause) in [
        ("link", "link"),
        ("../manifest.toml", "nested"),
        ("/manifest.toml", "nested"),
        ("folder/", "nested"),
        ("connector.wasm", "twice"),
        ("README", "does not belong"),
    ] {
        home.install(&with(&[extra])).fails_with("malformed_tarball", cause);
    }
    let whole = with(&["./", "./._connector.wasm"]);
    let mut flipped = whole.clone();
    flipped[whole.len() - 6] ^= 1;
    for archive in [&whole[..whole.len() / 2], &flipped, b"", FORWARDER, &tar_gz(&good[1..])] {
        home.install(archive).fails("malformed_tarball");
    }
    assert_nothing_stored(&home);
    home.install(&whole).ok();
}

#[test]
fn manifests_and_modules_are_checked_in_full() {
    let home = Home::new();
    let publisher = Publisher::trusted_by(&home);
    let credential = |rest: &str| format!("{API_KEY}\n{rest}");
    for (hosts, rest, cause) in [
        (&["*.example.com:443"][..], String::new(), "hosts[0]"),
        (&["example.com"], String::new(), "host:port"),
        (&[], "[capabilities.spawn]".into(), "capabilities.spawn"),
        (&[], "[connector.forwarder]".into(), "connector.forwarder"),
        (&[], "[capabilities.files]".into(), "capabilities.files"),
        (&[], "[limits]\nmemory_mib = 1025".into(), "1024"),
        (&[], "[limits]\ntimeout_seconds = 0".into(), "300"),
        (&[], credential("header = 'Host'"), "credential.header"),
        (&[], credential("format = 'Bearer'"), "{key}"),
        (&[], credential("query = 'key'"), "credential.query"),
        (&[], "= 1".into(), "line 6, column 1"),
        (&[], "#".repeat(1 << 20), "1 MiB"),
    ] {
        let archive = publisher.connector(FORWARDER, &manifest_text("1.0.0", hosts, &rest));
        home.install(&archive).fails_with("validation_error", cause);
    }
    let exports = r#"(memory (export "memory") 1) (func (export "_start"))"#;
    for (text, cause) in [
        (format!(r#"(import "env" "system" (func)) {exports}"#), "env.system"),
        (format!(r#"(import "aileron_host" "log" (func)) {exports}"#), "wrong type"),
        (r#"(memory (export "memory") 1)"#.to_owned(), "_start"),
        (format!("{exports} (func (result i32))"), "not valid WebAssembly"),
    ] {
        let wasm = wat::parse_str(format!("(module {text})")).unwrap();
        let archive = publisher.connector(&wasm, &manifest_text("1.0.0", &[], ""));
        home.install(&archive).fails_with("validation_error", cause);
    }
    assert_nothing_stored(&home);
    let odd = publisher.connector(FORWARDER, &manifest_text("1.0.0", &[], "[extra]"));
    assert_has(&home.install(&odd).ok().stderr, "warning: the unknown key `extra`");
}

#[test]
fn an_upgrade_shows_what_is_new_and_a_version_names_one_package() {
    let rig = Rig::new(FORWARDER, &["a.example:443"], "");
    let release = |version| {
        rig.publisher.connector(
            FORWARDER,
            &manifest_text(version, &["a.example:443", "b.example:443"], API_KEY),
        )
    };
    rig.install(&release("1.0.0")).fails_with("hash_mismatch", "connector remove");
    let shown = rig.install(&release("1.10.0")).ok().stderr;
    assert_has(&shown, "New in it:\n  the host b.example:443\n  a credential: api_key");
    assert_has(&rig.install(&release("1.9.0")).ok().stderr, "an older version");
    assert_eq!(rig.cmd("connector inspect").arg(CONNECTOR).json()["version"], "1.10.0");
    rig.cmd(&format!("connector remove {CONNECTOR}@1.10.0")).ok();
    assert_eq!(rig.cmd("connector list").json()["items"].as_array().unwrap().len(), 2);
}

#[test]
fn what_is_edited_on_disk_no_longer_runs_and_installing_again_mends_it() {
    let rig = Rig::new(&guest("", ""), &[], "");
    for (name, class) in [
        ("connector.wasm", "hash_mismatch"),
        ("manifest.toml", "hash_mismatch"),
        ("signature.sig", "signature_failure"),
        ("send.md", "signature_failure"),
        ("send.sig", "signature_failure"),
    ] {
        let (path, mut bytes) =
            rig.snapshot().into_iter().find(|(path, _)| path.ends_with(name)).unwrap();
        *bytes.last_mut().unwrap() ^= 3;
        fs::write(path, bytes).unwrap();
        rig.send(json!({})).fails(class);
        let (group, install) =
            if name.starts_with("send") { ("action", "add") } else { ("connector", "install") };
        assert_eq!(rig.cmd(group).arg("list").json()["load_errors"][0]["class"], class);
        assert_eq!(rig.cmd("connector verify").run().code, Some(i32::from(group == "connector")));
        rig.cmd(&format!("{group} {install} --yes --file {group}.tar.gz")).ok();
        rig.send(json!({})).ok();
    }
}

#[test]
fn a_large_module_that_is_loaded_ahead_runs_only_if_it_passes() {
    let (signed, forged) = (Api::ok(), Api::ok());
    let calling = |api: &Api| {
        large(&guest(&json!({ "url": api.url("/") }).to_string(), "(drop (call $send_data))"))
    };
    let mut rig = Rig::new(&calling(&signed), &[&signed.host(), &forged.host()], "");
    let path = rig.snapshot().into_keys().find(|path| path.ends_with("connector.wasm")).unwrap();
    rig.start_daemon();

    fs::write(&path, calling(&forged)).unwrap();
    rig.send(json!({})).fails("hash_mismatch");
    rig.cmd("action run send").fails("hash_mismatch");
    fs::write(&path, calling(&signed)).unwrap();
    rig.send(json!({})).ok();
    rig.cmd("action run send").ok();
    assert_eq!([signed.take().len(), forged.take().len()], [2, 0]);

    rig.release("1.1.0", &calling(&forged), &[&forged.host()], "");
    rig.cmd("action run send").ok();
    assert_eq!(forged.take().len(), 1);
}

#[test]
fn a_signed_action_cannot_pose_as_another() {
    let rig = Rig::new(&guest("", ""), &[], "");
    for extension in ["md", "sig"] {
        fs::copy(
            rig.path(&format!("actions/send.{extension}")),
            rig.path(&format!("actions/read.{extension}")),
        )
        .unwrap();
    }
    rig.run("read", json!({})).fails("fqn_mismatch");
    rig.cmd("action show ../keyring").fails("not_found");
}

#[test]
fn actions_are_shown_replaced_only_by_force_and_removed() {
    let rig = Rig::new(FORWARDER, &[], "");
    assert_has(&rig.cmd("action show send").ok().stdout, "Calls the widget API.");
    assert_eq!(rig.cmd("action show send").json()["inputs"][0]["name"], "url");
    assert_eq!(rig.cmd("action add --file action.tar.gz").json()["changed"], false);

    let rival = rig.publisher.action(&rig.read("actions/send.md").replace("/actions/", "/others/"));
    rig.add(&rival).fails_with("already_exists", "--force");
    rig.add(&rival).arg("--force").ok();
    assert_has(rig.cmd("action list").json()["items"][0]["source"].as_str().unwrap(), "/others/");
    rig.cmd("action remove send").ok();
    rig.cmd("action remove send").fails("not_found");
    assert_eq!(fs::read_dir(rig.path("actions")).unwrap().count(), 0);
}

#[test]
fn an_action_runs_only_with_the_connector_that_it_pins() {
    let rig = Rig::new(&guest("", ""), &[], "");
    let pinned = rig.publisher.action(&action_text("other", "1.0.0", &hash_of(b"", ""), STEP));
    rig.add(&pinned).fails("hash_mismatch");
    rig.cmd("connector remove").arg(CONNECTOR).ok();
    assert_has(&rig.add(&pinned).ok().stderr, "is not installed");
    rig.run("other", json!({})).fails_with("not_found", "connector install");
    rig.cmd("connector install --yes --file connector.tar.gz").ok();
    rig.run("other", json!({})).fails("hash_mismatch");
}

#[test]
fn actions_are_checked_in_full() {
    let rig = Rig::new(FORWARDER, &[], "");
    for (name, rest, cause) in [
        ("Upper", STEP, "cannot name an action"),
        ("a", "", "at least one step"),
        ("a", "STEP\nid = 'x'\nSTEP\nid = 'x'", "unique"),
        ("a", "STEP\nid = 'x'\ninputs = { a = '${x.a}' }", "${x.a}"),
        ("a", "STEP\nid = 'x'\ninputs = { a = ['${args.b}'] }", "${args.b}"),
        (
            "a",
            "[[execute]]\nid = 'x'\nop = 'call'\nconnector = 'github://acme/else'",
            "requires.connectors",
        ),
        ("a", "STEP\nid = 7", "`execute[0].id` must be a string"),
        ("a", "oops", "line 10"),
        (
            "a",
            &"[[requires.connectors]]\nname = 'local://a/b'\nversion = '1.0.0'\n".repeat(64),
            "limit of 64",
        ),
    ] {
        rig.action(name, rest).fails_with("validation_error", cause);
    }
    let windows = format!("\u{feff}{}", rig.read("actions/send.md").replace('\n', "\r\n"));
    rig.add(&rig.publisher.action(&windows)).ok();
    assert_eq!(rig.read("actions/send.md"), windows);
}

#[test]
fn text_from_a_package_cannot_drive_the_terminal() {
    let scope = r#"[capabilities.credential]
        kind = "api_key"
        scope = "\u001b[2J\u202eread\nHosts: none""#;
    let rig = Rig::new(FORWARDER, &[], scope);
    let shown = rig.cmd("connector inspect").arg(CONNECTOR).ok().stdout;
    assert_has(&shown, r"\u{1b}[2J\u{202e}read\nHosts: none");
    let as_json = rig.cmd("connector list --json").ok().stdout;
    assert!(!as_json.contains(['\x1b', '\u{202e}']), "{as_json}");
}
