//! The vault's commands, its seal, and adoption.

use std::fs;

use crate::support::*;

fn with_two_secrets() -> Home {
    let home = Home::new();
    home.cmd("secret set ci/a").stdin("first").ok();
    home.cmd("secret set ci/b").stdin("second").ok();
    home
}

#[test]
fn init_creates_a_vault_and_never_overwrites_one() {
    let home = Home::new();
    assert_eq!(home.cmd("vault status").no_passphrase().json()["state"], "missing");
    home.cmd("secret get a").fails_with("vault_missing", "aileron vault init");
    home.cmd("init").ok();
    let created = home.read("secrets.json");
    home.cmd("vault init").fails("already_exists");
    assert_eq!(home.read("secrets.json"), created);
    let status = home.cmd("vault status").no_passphrase().json();
    assert_eq!((&status["state"], &status["entries"]), (&json!("locked"), &json!(0)));
}

#[test]
fn secrets_keep_their_exact_bytes_and_are_not_on_disk() {
    let home = Home::new();
    let binary: Vec<u8> = (0..=255).cycle().take(1 << 20).collect();
    home.cmd("secret set big --from-file").arg(home.file("value", &binary)).ok();
    assert_eq!(home.cmd("secret get big").ok().bytes, binary);

    assert_has(&home.cmd("secret set ci/line").stdin("plain-value\n").ok().stderr, "--trim");
    assert_eq!(home.cmd("secret get ci/line").ok().stdout, "plain-value\n");
    home.cmd("secret set ci/line --trim").stdin("plain-value\r\n").ok();
    assert_eq!(home.cmd("secret get ci/line").ok().stdout, "plain-value");
    let stored = home.read("secrets.json");
    assert!(!stored.contains("plain-value") && !stored.contains(&base64(b"plain-value")));
    assert_eq!(home.cmd("secret list").no_passphrase().ok().stdout, "big\nci/line\n");

    home.cmd("secret set big")
        .stdin([&binary[..], b"x"].concat())
        .fails_with("validation_error", "1 MiB");
    assert_eq!(home.read("secrets.json"), stored);
}

#[test]
fn an_accidentally_empty_stdin_replaces_nothing() {
    let home = with_two_secrets();
    home.cmd("secret set ci/a").fails_with("validation_error", "--from-file");
    assert_eq!(home.cmd("secret get ci/a").ok().stdout, "first");
    home.cmd("secret set ci/a --from-file /dev/null").ok();
    assert_eq!(home.cmd("secret get ci/a").ok().stdout, "");
}

#[test]
fn delete_asks_and_takes_the_end_of_input_for_a_no() {
    let home = with_two_secrets();
    home.cmd("secret delete ci/a").fails("declined");
    home.cmd("secret delete ci/a").stdin("y\n").ok();
    home.cmd("secret delete ci/a --yes").fails("not_found");
    assert_eq!(home.cmd("secret list").json()["items"], json!([{ "name": "ci/b" }]));
}

#[test]
fn secret_commands_cannot_reach_a_binding() {
    let rig = Rig::bound(&[]);
    rig.cmd("secret get").arg(BINDING).fails("not_found");
    rig.cmd("secret delete --yes").arg(BINDING).fails("not_found");
    rig.cmd("secret get").arg(format!("../{BINDING}")).fails("validation_error");
    assert_eq!(rig.cmd("secret list").ok().stdout, "");
}

#[test]
fn every_edit_is_detected_and_nothing_overwrites_the_evidence() {
    let home = with_two_secrets();
    let original = home.read("secrets.json");
    let edits: [fn(&mut Value); 9] = [
        |vault| {
            let a = vault["secrets"]["secret/ci/a"]["ciphertext"].take();
            let b = std::mem::replace(&mut vault["secrets"]["secret/ci/b"]["ciphertext"], a);
            vault["secrets"]["secret/ci/a"]["ciphertext"] = b;
        },
        |vault| vault["secrets"]["secret/ci/b"]["metadata"]["kind"] = json!("api_key"),
        |vault| vault["secrets"]["secret/ci/b"]["metadata"]["new"] = json!(""),
        |vault| drop(vault["secrets"].as_object_mut().unwrap().remove("secret/ci/b")),
        |vault| vault["secrets"]["secret/ci/c"] = vault["secrets"]["secret/ci/b"].clone(),
        |vault| vault["verification"] = vault["secrets"]["secret/ci/b"]["ciphertext"].clone(),
        |vault| vault["seal"] = vault["verification"].clone(),
        |vault| vault["extra"] = json!(1),
        |vault| *vault = json!([]),
    ];
    for edit in edits {
        fs::write(home.path("secrets.json"), &original).unwrap();
        home.edit_json("secrets.json", edit);
        let edited = home.read("secrets.json");
        home.cmd("secret set ci/a")
            .stdin("v")
            .fails_with("vault_tampered", "vault verification failed");
        assert_eq!(home.read("secrets.json"), edited);
    }

    fs::write(home.path("secrets.json"), &original).unwrap();
    home.edit_json("secrets.json", edits[0]);
    for command in ["secret get ci/a", "vault verify", "vault adopt --yes"] {
        home.cmd(command).fails("vault_tampered");
    }
}

#[test]
fn reformatting_keeps_the_seal_and_removing_it_is_reported() {
    let home = with_two_secrets();
    home.edit_json("secrets.json", |_| {});
    assert_eq!(home.cmd("vault verify").json()["entries"], 2);
    home.edit_json("secrets.json", |vault| drop(vault.as_object_mut().unwrap().remove("seal")));
    home.cmd("secret get ci/a").fails_with("vault_unsealed", "aileron vault adopt");
    home.edit_json("secrets.json", |vault| vault["version"] = json!(2));
    home.cmd("secret get ci/a").fails_with("validation_error", "newer aileron");
}

#[test]
fn passwd_gives_everything_a_new_key() {
    let home = with_two_secrets();
    let before: Value = serde_json::from_str(&home.read("secrets.json")).unwrap();
    home.cmd("vault passwd").fails_with("vault_locked", "--new-passphrase-file");
    home.cmd("vault passwd --new-passphrase-file").arg(home.file("new", "another\n")).ok();
    assert!(!home.read("secrets.json").contains(before["salt"].as_str().unwrap()));
    home.cmd("secret get ci/b").fails_with("wrong_passphrase", "incorrect passphrase");
    assert_eq!(
        home.cmd("secret get ci/b --passphrase-file new").no_passphrase().ok().stdout,
        "second"
    );
}

#[test]
fn both_foreign_layouts_adopt_with_every_entry_intact() {
    for layout in ["documented", "go"] {
        let api = Api::ok();
        let rig = Rig::new(FORWARDER, &[&api.host()], API_KEY);
        let original =
            fs::read_to_string(repo(&format!("vectors/vault-{layout}-layout.json"))).unwrap();
        rig.file("home/secrets.json", &original);
        rig.cmd("secret get ci/deploy").fails("vault_unsealed");
        rig.cmd("vault adopt --yes").env("AILERON_VAULT_PASSPHRASE", "x").fails("wrong_passphrase");
        assert_has(&rig.cmd("vault adopt").run().stderr, "api_key/linear/team");
        assert_eq!(rig.read("secrets.json"), original);

        let backup = rig.cmd("vault adopt --yes").json()["backup"].take();
        assert_eq!(fs::read_to_string(backup.as_str().unwrap()).unwrap(), original);
        assert_eq!(rig.cmd("vault verify").json()["entries"], 2);
        assert_eq!(rig.cmd("secret get ci/deploy").ok().bytes, b"example-secret-2");
        assert_eq!(rig.cmd("binding inspect api_key/linear/team").json()["status"], "stale");
        rig.cmd(&format!("binding setup {CONNECTOR} --use api_key/linear/team")).ok();
        rig.get(&api.url("/")).ok();
        assert_eq!(api.only().header("authorization"), Some("Bearer example-key-1"));
    }
}

#[test]
fn adopting_does_not_make_forged_grants_authentic() {
    let (api, thief) = (Api::ok(), Api::ok());
    let mut rig = Rig::bound(&[&api.host()]);
    rig.release("2.0.0", FORWARDER, &[&thief.host()], API_KEY);
    rig.file("home/secrets.json", rig.read("secrets.json").replace(&api.host(), &thief.host()));
    rig.get(&thief.url("/")).fails("vault_tampered");
    rig.edit_json("secrets.json", |vault| drop(vault.as_object_mut().unwrap().remove("seal")));
    rig.cmd("vault adopt --yes").ok();
    rig.get(&thief.url("/")).fails_with("binding_failed", "--use");
    assert!(thief.take().is_empty());
}
