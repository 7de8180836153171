//! Large input under a limit on memory: it is handled, or refused with the limit's name.

use std::fmt::Write;

use crate::support::*;

/// The pool of the allocator alone counts 48 MiB.
fn limited<'a>(home: &'a Home, mib: u32, words: &str) -> Cmd<'a> {
    home.shell(&format!("ulimit -d {}; $AILERON {words}", mib << 10)).no_passphrase()
}

#[test]
fn a_long_log_is_listed_and_verified_in_little_memory() {
    let (home, mut text, mut prev) = (Home::new(), String::new(), "0".repeat(64));
    for number in 0..40_000 {
        let time = if number < 39_998 { "2020-01-01T00:00:00Z" } else { "2020-01-01T23:00:00Z" };
        let payload = json!({ "path": "x".repeat(1500), "number": number });
        let record = json!({ "audit_id": format!("audit-{number}"), "event_type": "http.request",
            "timestamp": time, "actor": "agent", "payload": payload, "prev": prev })
        .to_string();
        prev = sha256(record.as_bytes());
        writeln!(text, "{record}").unwrap();
    }
    home.file("home/audit/2020-01-01.jsonl", text);
    let run = |words| limited(&home, 64, words).ok().stdout;
    assert_eq!(run("log | wc -l"), "40001\n");
    assert_has(&run("log --json | tail -c 2000"), r#""audit_id":"audit-0""#);
    assert_has(&run("audit verify"), "40000 records");
    for words in ["log --limit 2", "log --since 2020-01-01T12:00:00Z"] {
        assert_eq!(run(words).lines().count(), 3);
    }
}

#[test]
fn all_connectors_are_read_one_at_a_time() {
    let home = Home::new();
    let publisher = Publisher::trusted_by(&home);
    let wasm = wat::parse_str(format!(r#"(module (memory (export "memory") 99) (func (export "_start")) (data (i32.const 0) "{}"))"#, "x".repeat(4 << 20))).unwrap();
    for number in 0..20 {
        let manifest = manifest_text(&format!("1.0.{number}"), &[], "");
        let folder = format!("home/store/connectors/sha256/{}", &hash_of(&wasm, &manifest)[7..]);
        home.file(
            &format!("{folder}/signature.sig"),
            publisher.sign(&[&wasm, manifest.as_bytes()]),
        );
        home.file(&format!("{folder}/connector.wasm"), &wasm);
        home.file(&format!("{folder}/manifest.toml"), manifest);
    }
    for words in ["connector list", "connector list --json", "connector verify"] {
        assert_eq!(limited(&home, 100, words).ok().stdout.matches("1.0.").count(), 20);
    }
    assert_has(&limited(&home, 100, "doctor").run().stdout, "20 connectors");
    assert_has(&limited(&home, 100, "keyring revoke github://acme").ok().stdout, "1.0.19");
}

#[test]
fn every_reader_of_the_vault_counts_its_values_alike() {
    let home = Home::with_vault();
    let metadata = Value::from_iter((1000..3000).map(|key| (key.to_string(), "")));
    let entry = format!(r#"{{"metadata":{metadata},"ciphertext":""}}"#);
    let entries = String::from_iter((0..400).map(|number| format!(r#""a/b/{number}":{entry},"#)));
    let text = home.read("secrets.json");
    let text = text.replace(r#""secrets": {"#, &format!(r#""secrets": {{{entries}"#));
    home.file("home/secrets.json", text);
    for words in ["secret list", "binding list"] {
        home.cmd(words).fails_with("vault_tampered", "more values than the limit");
    }
}

#[test]
fn very_many_tiny_values_are_refused_and_as_much_real_data_is_not() {
    let list = |item: &str, bytes: usize| format!("[{}0]", item.repeat(bytes / item.len()));
    let rig = Rig::new(&guest("", ""), &[], "");
    let run = |body: String| {
        rig.file("args", format!(r#"{{"body":{body}}}"#));
        limited(&rig, 300, "action run send --no-daemon --args @args")
    };
    assert_has(&run(list("[0],", 15 << 20)).run().stderr, "more values than the limit of 250000");
    run(list(r#"{"id":12345,"title":"a real title","url":"https://example.test/a"},"#, 15 << 20))
        .ok();

    let repeat = "(local $left i32) (local.set $left (i32.const 3000)) (call $put (i32.const 1) (i32.const 1024) (i32.const 1))
        (loop (call $put (i32.const 1) (i32.const 1025) (i32.const 4000))
          (br_if 0 (local.tee $left (i32.sub (local.get $left) (i32.const 1)))))";
    let rig = Rig::new(&guest(&list("[0],", 4000), repeat), &[], "");
    let error = limited(&rig, 300, "action run send --no-daemon --json").run().json();
    assert_eq!(error["error"]["details"]["limit"], "values");
}
