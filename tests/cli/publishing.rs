//! `publish` and `connector wrap`.

use std::fs;

use crate::support::*;

fn wrapped(api: &Api, base: &str) -> Home {
    let home = Home::new();
    let wrap = home
        .cmd("connector wrap shop --yes --header X-Key --format={key} --url")
        .arg(api.url(base));
    assert_has(&wrap.ok().stdout, "aileron binding setup local://self/shop");
    home.cmd("binding setup local://self/shop --no-daemon --from-file -").stdin(KEY).ok();
    home
}

fn get<'a>(home: &'a Home, path: &str) -> Cmd<'a> {
    home.cmd("action run shop-get --no-daemon --arg").arg(format!("path={path}"))
}

#[test]
fn what_is_published_is_reproducible_and_installs() {
    let home = Home::new();
    home.cmd("publish keygen --out keys").ok();
    home.cmd("publish keygen --out keys").fails("already_exists");
    let manifest = manifest_text("1.0.0", &[], "");
    home.file("c.wasm", FORWARDER);
    home.file("m.toml", &manifest);
    let publish = |out: &str| {
        home.cmd("publish connector --wasm c.wasm --manifest m.toml --key keys/publisher.key --out")
            .arg(out)
    };
    let hash = hash_of(FORWARDER, &manifest);
    assert_eq!(publish("one.tar.gz").json()["hash"], hash);
    publish("two.tar.gz").ok();
    publish("keys/publisher.key").fails("already_exists");
    assert_eq!(
        fs::read(home.scratch("one.tar.gz")).unwrap(),
        fs::read(home.scratch("two.tar.gz")).unwrap()
    );
    home.file("a.md", action_text("one", "1.0.0", &hash, "STEP\nid = 'x'"));
    home.cmd("publish action --action a.md --key keys/publisher.key --out a.tar.gz").ok();
    home.cmd("publish action --action a.md --key keys/publisher.pub --out a.tar.gz")
        .fails_with("validation_error", "private key");

    home.cmd("keyring trust github://acme --key-file keys/publisher.pub").ok();
    home.cmd("connector install --file one.tar.gz --yes").ok();
    home.cmd("action add --file a.tar.gz --yes").ok();
    home.file("m.toml", manifest + "[capabilities.spawn]");
    publish("bad.tar.gz").fails("validation_error");
    assert!(!home.scratch("bad.tar.gz").exists());
}

#[test]
fn a_wrapped_api_reads_freely_and_writes_after_approval() {
    let api = Api::ok();
    let home = wrapped(&api, "/v1/");
    for path in ["/items?q=a b", "items?q=a b"] {
        assert_eq!(get(&home, path).json()["output"], json!({ "status": 200, "body": "fine" }));
        let seen = api.only();
        assert_eq!(
            (&*seen.method, &*seen.target, seen.header("x-key")),
            ("GET", "/v1/items?q=a%20b", Some(KEY))
        );
    }
    get(&home, "/").arg("--arg=method=DELETE").fails("validation_error");

    let send =
        home.cmd(r#"action run shop-send --arg method=POST --arg path=/items --arg body={"a":1}"#);
    let id = send.fails("approval_required")["details"]["approval_id"].as_str().unwrap().to_owned();
    assert!(api.take().is_empty());
    home.cmd("approval approve").arg(&id).ok();
    home.cmd("approval wait").arg(&id).ok();
    let seen = api.only();
    assert_eq!(
        (&*seen.method, &*seen.body, seen.header("content-type")),
        ("POST", r#"{"a":1}"#, Some("application/json"))
    );
}

#[test]
fn a_path_cannot_leave_the_wrapped_address() {
    let (api, evil) = (Api::ok(), Api::ok());
    let home = wrapped(&api, "");
    for lead in ["@", "//", ".", "\\", "/\\", ":1@", "http://", "#@"] {
        get(&home, &format!("{lead}{}/", evil.host())).ok();
        assert_eq!(api.only().header("host").unwrap(), api.host());
    }
    for path in ["../admin", "a/%2e%2E/b", "..\\b", "/a\r\nHost: evil"] {
        get(&home, path).fails("capability_denied");
    }
    assert!(api.take().is_empty() && evil.take().is_empty());
}

#[test]
fn wrapping_again_retires_the_old_key_and_does_not_move_the_credential() {
    let (api, other) = (Api::ok(), Api::ok());
    let home = wrapped(&api, "");
    home.cmd("connector wrap shop --url").arg(other.url("")).fails("declined");
    home.cmd("connector wrap shop --yes --url http://api.invalid")
        .fails_with("validation_error", "https");
    home.cmd("connector wrap shop --yes --header X-Key --url").arg(other.url("")).ok();
    let grants = home.cmd("keyring list").json()["items"].take();
    assert_eq!(
        (&grants[0]["authority"], &grants[0]["fingerprints"][1], &grants[1]),
        (&json!("local://self/shop"), &Value::Null, &Value::Null)
    );
    get(&home, "/").fails("binding_failed");
    assert!(other.take().is_empty());
}
