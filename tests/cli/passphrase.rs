//! Passphrases from the variable and from files.

use crate::support::*;

const VARIABLE: &str = "AILERON_VAULT_PASSPHRASE";

fn verify_with(home: &Home, bytes: impl AsRef<[u8]>) -> Cmd<'_> {
    home.cmd("vault verify --passphrase-file").arg(home.file("passphrase", bytes)).no_passphrase()
}

#[test]
fn a_file_may_come_from_any_editor_but_its_spaces_count() {
    let home = Home::with_vault();
    let marked = format!("\u{feff}{PASSPHRASE}\r\n");
    verify_with(&home, &marked).ok();
    verify_with(&home, marked.encode_utf16().flat_map(u16::to_le_bytes).collect::<Vec<_>>()).ok();
    verify_with(&home, marked.encode_utf16().flat_map(u16::to_be_bytes).collect::<Vec<_>>()).ok();
    verify_with(&home, format!("{PASSPHRASE} \n")).fails("wrong_passphrase");
    assert_eq!(home.events("vault.unlock_failed").len(), 1);
    assert_eq!(home.events("vault.unlocked").len(), 3);
}

#[test]
fn a_bad_file_is_refused_with_its_cause() {
    let home = Home::with_vault();
    for (bytes, cause) in [(&b"\r\n"[..], "empty"), (b"caf\xe9", "UTF-8"), (&[b'x'; 4097], "4 KiB")]
    {
        verify_with(&home, bytes).fails_with("validation_error", cause);
    }
    let from = |path: &str| home.cmd("vault verify --passphrase-file").arg(path).no_passphrase();
    from("/dev/zero").fails_with("validation_error", "4 KiB");
    from("absent").fails_with("io_error", "absent");
}

#[test]
fn a_pipe_is_read_once_even_when_the_command_creates_the_vault() {
    let home = Home::new();
    let set = home.cmd("secret set a --passphrase-file - --from-file").arg(home.file("value", "v"));
    set.no_passphrase().stdin(PASSPHRASE).ok();
    assert_eq!(home.cmd("secret get a").ok().stdout, "v");
    let both = home.cmd("secret set a --passphrase-file -").no_passphrase().stdin(PASSPHRASE);
    both.fails_with("usage_error", "stdin");
}

#[test]
fn the_variable_wins_with_a_warning_unless_it_is_empty() {
    let home = Home::with_vault();
    assert_has(
        &verify_with(&home, "other").env(VARIABLE, PASSPHRASE).ok().stderr,
        "the variable won",
    );
    assert_eq!(verify_with(&home, PASSPHRASE).env(VARIABLE, PASSPHRASE).ok().stderr, "");
    verify_with(&home, PASSPHRASE).env(VARIABLE, "").ok();
}

#[test]
fn without_a_terminal_the_error_names_the_flag() {
    let home = Home::new();
    home.cmd("vault init").no_passphrase().fails_with("vault_locked", "--passphrase-file");
    assert!(!home.path("secrets.json").exists());
}

#[test]
fn risky_passphrases_get_warnings() {
    let home = Home::new();
    let script = r#"echo café > p; chmod 644 p; "$AILERON" init --passphrase-file p"#;
    let stderr = home.shell(script).no_passphrase().ok().stderr;
    assert_has(&stderr, "readable by others");
    assert_has(&stderr, "exact bytes");
}
