//! Trust: grants, their union, revocation and the keyring's file.

use crate::support::*;

fn package(publisher: &Publisher, repo: &str) -> Vec<u8> {
    publisher.connector(FORWARDER, &manifest_text("1.0.0", &[], "").replace(CONNECTOR, repo))
}

#[test]
fn trusting_a_repo_writes_an_owner_grant_and_twice_is_harmless() {
    let (home, publisher) = (Home::new(), Publisher::new(1));
    let first = publisher.trust(&home, "github://Acme/widget").ok().stdout;
    assert_has(&first, "✓ Trusted publisher github://Acme\n");
    assert_has(&first, &publisher.fingerprint());
    assert_eq!(publisher.trust(&home, "github://ACME").json()["added"], false);
    let file: Value = serde_json::from_str(&home.read("keyring.json")).unwrap();
    let owners = json!({ "github://Acme": [publisher.key()] });
    assert_eq!(file, json!({ "version": 2, "owners": owners, "publishers": {} }));
}

#[test]
fn owner_and_repo_grants_are_a_union_by_whole_segments() {
    let (home, owner, narrow) = (Home::new(), Publisher::new(1), Publisher::new(2));
    owner.trust(&home, "github://acme").ok();
    narrow.trust(&home, "github://acme/one --repo-only").ok();
    home.install(&package(&owner, "github://ACME/one/a")).ok();
    home.install(&package(&narrow, "github://acme/ONE/b")).ok();
    for (signer, name) in [
        (&narrow, "github://acme/one-more"),
        (&owner, "github://acme-labs/one"),
        (&owner, "gitlab://acme/one"),
    ] {
        home.install(&package(signer, name)).fails("signature_failure");
    }
    let listing = format!(
        "Trusted publishers (1):\n  github://acme (1 owner key)\n    {}\n    github://acme/one (1 key)\n      {}\n",
        owner.fingerprint(),
        narrow.fingerprint()
    );
    assert_eq!(home.cmd("keyring list").ok().stdout, listing);
    owner.trust(&home, "github://acme/two --repo-only").ok();
    assert_has(
        &home.cmd("keyring revoke github://acme/two").ok().stderr,
        "another grant still trusts",
    );
}

#[test]
fn a_second_key_is_added_with_a_notice_and_a_fingerprint_can_be_required() {
    let (home, new) = (Home::new(), Publisher::new(2));
    let old = Publisher::trusted_by(&home);
    let pinned = |key: &Publisher| format!("github://acme --fingerprint {}", key.fingerprint());
    new.trust(&home, &pinned(&old)).fails("signature_failure");
    let notice = new.trust(&home, &pinned(&new)).ok().stderr;
    assert_has(&notice, &old.fingerprint());
    assert_has(&notice, &new.fingerprint());
}

#[test]
fn revoking_names_and_stops_what_the_key_signed() {
    for by_key in [false, true] {
        let rig = Rig::new(&guest("", ""), &[], "");
        let other = Publisher::new(2);
        other.trust(&rig, "github://acme/other --repo-only").ok();
        rig.install(&package(&other, "github://acme/other")).ok();
        rig.send(json!({})).ok();

        let what = if by_key {
            format!("--key {}", rig.publisher.fingerprint())
        } else {
            "github://acme".into()
        };
        let stopped = rig.cmd(&format!("keyring revoke {what}")).json()["stopped"].take();
        assert_eq!(stopped, json!([format!("connector {CONNECTOR}@1.0.0"), "action send"]));
        rig.send(json!({})).fails("signature_failure");
        rig.cmd("connector verify github://acme/other").ok();
        rig.cmd(&format!("keyring revoke {what}")).fails("not_found");
    }
}

#[test]
fn revoke_takes_exactly_one_of_its_forms() {
    let home = Home::new();
    home.cmd("keyring revoke").fails("usage_error");
    let both = format!("keyring revoke github://acme --key {}", Publisher::new(1).fingerprint());
    home.cmd(&both).fails("usage_error");
}

#[test]
fn key_files_come_in_several_forms_and_weak_keys_are_refused() {
    let (home, publisher) = (Home::new(), Publisher::new(3));
    let key = publisher.key();
    let trust = |text: &str| home.cmd("keyring trust github://acme --key-file -").stdin(text);
    for text in [
        format!("\u{feff}{}\r\n", key.replace('+', "-").replace('/', "_").replace('=', "")),
        format!(
            "-----BEGIN PUBLIC KEY-----\r\nMCowBQYDK2VwAyEA{key}\r\n-----END PUBLIC KEY-----\r\n"
        ),
    ] {
        assert_eq!(trust(&text).json()["fingerprint"], publisher.fingerprint());
    }
    let mut identity = [0; 32];
    identity[0] = 1;
    trust(&base64(&identity)).fails_with("validation_error", "small order");
    trust(&base64(&[1; 31])).fails_with("validation_error", "32 bytes");
}

#[test]
fn version_1_is_read_and_a_malformed_keyring_is_never_empty() {
    let (home, publisher) = (Home::new(), Publisher::new(1));
    let key = publisher.key();
    home.file(
        "home/keyring.json",
        json!({ "version": 1, "publishers": { "github://acme/a": [key] } }).to_string(),
    );
    home.install(&package(&publisher, "github://acme/a")).ok();

    let owners = |inner: &str| format!(r#"{{"version": 2, "owners": {{{inner}}}}}"#);
    for (text, place) in [
        (String::new(), "line 1, column 1"),
        ("{\n  \"version\": 2,\n}".to_owned(), "line 3, column 1"),
        (owners(r#""github://a": [], "github://a": []"#), "stands twice"),
        (owners(r#""github://a": [], "github://A": []"#), "stands twice"),
        (owners(r#""github://a": ["?"]"#), "owners.github://a[0]"),
    ] {
        home.file("home/keyring.json", &text);
        home.cmd("keyring list").fails_with("validation_error", place);
        publisher.trust(&home, "github://acme").fails("validation_error");
        assert_eq!(home.read("keyring.json"), text);
    }
}

#[test]
fn bad_names_are_refused_and_a_web_address_is_respelled() {
    let (home, publisher) = (Home::new(), Publisher::new(1));
    for name in ["github://", "github://a//b", "github://a/..", "ftp://a", "github://é", "acme"] {
        publisher.trust(&home, name).fails("validation_error");
    }
    publisher
        .trust(&home, "https://github.com/acme/w.git")
        .fails_with("validation_error", "github://acme/w");
}
