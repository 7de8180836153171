//! Secrets for a child process.

use std::ffi::OsStr;
use std::os::unix::ffi::OsStrExt;
use std::os::unix::process::ExitStatusExt;

use crate::support::*;

fn exec<'a>(home: &'a Home, flags: &str, script: &str) -> Cmd<'a> {
    home.cmd(&format!("exec {flags} -- /bin/sh -c")).arg(script).env("PATH", "/usr/bin:/bin")
}

#[test]
fn text_and_binary_secrets_arrive_and_the_passphrase_does_not() {
    let (home, binary) = (Home::unprivileged(), Vec::from_iter(0..=255));
    home.cmd("secret set ci/lines").stdin("one\ntwo\n\n").ok();
    home.cmd("secret set ci/binary").stdin(&binary).ok();
    let ran =
        exec(&home, "--env A=ci/lines --file B=ci/binary", r#"printf %s "$A"; cat "$B" "$B""#).ok();
    assert_eq!(ran.bytes, [b"one\ntwo\n", &binary[..], &binary].concat());
    assert!(
        !exec(&home, "--env A=ci/lines", "cat /proc/$$/environ").ok().stdout.contains(PASSPHRASE)
    );
    assert_eq!(
        home.events("secret.exec")[0]["payload"],
        json!({ "program": "/bin/sh", "names": ["ci/lines", "ci/binary"] })
    );
    assert_has(
        &exec(&home, "--env A=ci/binary", "echo started").run().stderr,
        "--file A=ci/binary",
    );
}

#[test]
fn nothing_starts_if_a_name_is_missing_or_a_binding() {
    let rig = Rig::bound(&[]);
    rig.cmd("secret set a").stdin("v").ok();
    for name in ["absent", BINDING] {
        let ran = exec(&rig, &format!("--env A=a --file B={name}"), "echo started").run();
        assert_eq!((ran.code, &*ran.stdout), (Some(1), ""));
        assert_has(&ran.stderr, name);
    }
}

#[test]
fn the_status_and_the_signals_are_the_commands_own() {
    let home = Home::with_vault();
    assert_eq!(exec(&home, "", "exit 42").run().code, Some(42));
    for (name, number) in [("TERM", 15), ("PIPE", 13)] {
        assert_eq!(
            exec(&home, "", &format!("kill -{name} $$")).spawn().wait().unwrap().signal(),
            Some(number)
        );
    }
}

#[test]
fn a_child_inherits_no_descriptor_of_the_passphrase_file() {
    let home = Home::with_vault();
    home.file("pw", PASSPHRASE);
    home.file("other", "kept");
    for command in ["exec", "launch --port 0"] {
        for given in ["-", "/dev/fd/5", "pw"] {
            let script = format!(
                r#""$AILERON" {command} --passphrase-file {given} -- cat /dev/stdin /dev/fd/5 /dev/fd/6 <pw 5<pw 6<other"#
            );
            assert_eq!(home.shell(&script).no_passphrase().run().stdout, "kept");
        }
    }
}

#[test]
fn only_a_childs_arguments_may_be_other_than_utf8() {
    let (home, word) = (Home::with_vault(), OsStr::from_bytes(b"caf\xe9"));
    assert_eq!(exec(&home, "", r#"printf %s "$0""#).arg(word).ok().bytes, word.as_bytes());
    home.cmd("secret get").arg(word).fails_with("usage_error", "not UTF-8");
}
