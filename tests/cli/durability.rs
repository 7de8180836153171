//! A crash, a full disk or a second writer loses nothing that was acknowledged.

use std::fs;
use std::os::unix::fs::{MetadataExt, symlink};

use crate::support::*;

#[test]
fn twenty_parallel_writers_keep_twenty_entries() {
    // No vault exists yet, so they also race to create it.
    let home = Home::new();
    std::thread::scope(|scope| {
        for index in 0..20 {
            let set = home.cmd(&format!("secret set ci/{index}")).stdin(index.to_string());
            scope.spawn(|| set.ok());
        }
    });
    assert_eq!(home.cmd("vault verify").json()["entries"], 20);
    assert_eq!(home.cmd("secret get ci/17").ok().stdout, "17");
    assert_eq!(home.cmd("audit verify").json()["torn"], json!([]));
}

#[test]
fn a_kill_in_the_middle_of_a_write_leaves_a_vault_that_opens() {
    let home = Home::new();
    home.file("value", vec![b'x'; 1 << 20]);
    home.cmd("secret set kept --from-file value").ok();
    let temporary = home.path(".secrets.json.tmp");
    // Tried until three kills have landed between the temporary file's creation and its rename.
    let mut interrupted = 0;
    eventually("three kills in the middle of a write", || {
        let mut writer = home.cmd("secret set new --from-file value").spawn();
        while !temporary.exists() && writer.try_wait().unwrap().is_none() {}
        writer.kill().ok();
        interrupted += usize::from(temporary.exists());
        assert_eq!(home.cmd("secret get kept").ok().bytes.len(), 1 << 20);
        home.cmd("secret set next").stdin("v").ok();
        assert!(!temporary.exists());
        (interrupted == 3).then_some(())
    });
    home.cmd("audit verify").ok();
}

/// A limit on file size stands in for a full disk. The interop checks fill a real one.
#[test]
fn a_failed_write_changes_nothing() {
    let home = Home::new();
    home.cmd("secret set kept").stdin("v").ok();
    let before = home.read("secrets.json");
    let script = r#"trap '' XFSZ; ulimit -f 64; "$AILERON" secret set big"#;
    let ran = home.shell(script).stdin(vec![b'x'; 1 << 20]).run();
    assert_eq!(ran.code, Some(1));
    assert_has(&ran.stderr, "Free some space");
    assert_eq!(home.read("secrets.json"), before);
    assert!(!home.path(".secrets.json.tmp").exists());
}

#[test]
fn symlinked_stores_stay_symlinks() {
    let home = Home::with_vault();
    Publisher::trusted_by(&home);
    fs::create_dir(home.scratch("dotfiles")).unwrap();
    for name in ["secrets.json", "keyring.json"] {
        fs::rename(home.path(name), home.scratch("dotfiles").join(name)).unwrap();
        symlink(format!("../dotfiles/{name}"), home.path(name)).unwrap();
    }
    home.cmd("secret set moved").stdin("v").ok();
    Publisher::new(2).trust(&home, "github://moved").ok();
    for name in ["secrets.json", "keyring.json"] {
        assert!(home.path(name).is_symlink());
        assert_has(&home.read(name), "moved");
    }
}

#[test]
fn modes_are_private_whatever_the_umask() {
    for umask in ["000", "277"] {
        let home = Home::unprivileged();
        let publisher = Publisher::new(1);
        home.file("key", publisher.key());
        home.file("c.tar.gz", publisher.connector(FORWARDER, &manifest_text("1.0.0", &[], "")));
        home.shell(&format!(
            r#"umask {umask}; echo v | "$AILERON" secret set a && "$AILERON" keyring trust github://acme --key-file key &&
               "$AILERON" connector install --file c.tar.gz --yes"#
        ))
        .ok();
        for path in home.walk() {
            let mode = path.metadata().unwrap().mode() & 0o777;
            assert_eq!(mode, if path.is_dir() { 0o700 } else { 0o600 }, "{path:?}");
        }
    }
}

#[test]
fn a_read_only_home_serves_reads_and_runs_only_with_a_log_elsewhere() {
    let api = Api::ok();
    let rig = Rig::in_home(Home::unprivileged(), FORWARDER, &[&api.host()], API_KEY);
    rig.bind("", KEY).ok();
    rig.cmd("secret set a").stdin("v").ok();
    rig.shell("chmod -R a-w home").ok();
    let before = rig.snapshot();

    for group in ["secret", "keyring", "connector", "action", "binding", "audit"] {
        assert_eq!(rig.cmd(group).arg("list").no_passphrase().ok().stderr, "");
    }
    let read = rig.cmd("secret get a").ok();
    assert_eq!(read.stdout, "v");
    assert_has(&read.stderr, "not on record");
    rig.cmd("secret set b").stdin("v").fails_with("io_error", "Permission denied");
    rig.get(&api.url("/")).fails_with("audit_unavailable", "AILERON_AUDIT_DIR");
    assert!(api.take().is_empty());
    rig.get(&api.url("/")).env("AILERON_AUDIT_DIR", "log").ok();
    assert_eq!(api.take().len(), 1);
    assert_eq!(rig.snapshot(), before);
}

#[test]
fn an_unreadable_store_is_an_error_and_never_empty() {
    let home = Home::unprivileged();
    home.cmd("vault init").ok();
    Publisher::trusted_by(&home);
    home.shell("chmod 0 home/secrets.json home/keyring.json").ok();
    for command in ["secret list", "secret set a", "keyring list", "vault status"] {
        home.cmd(command).fails_with("io_error", "Permission denied");
    }
    Publisher::new(2).trust(&home, "github://other").fails("io_error");
}
