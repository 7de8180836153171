//! Profiles, and `--dry-run`.

use std::collections::BTreeSet;

use super::prepare;
use crate::support::*;

#[test]
fn a_saved_profile_brings_its_flags_and_a_home_of_its_own() {
    let home = prepare(Home::new());
    home.add_api("openai", "").ok();
    home.outside("$AILERON run --save-profile p --api openai --read ../me --for 1h --open-network")
        .ok();
    let folder = home.scratch("work/../me");
    let saved =
        format!("api = [\"openai\"]\nfor = \"1h\"\nread = [{folder:?}]\nopen-network = true\n");
    assert_eq!(home.read("profiles/p.toml"), saved);

    home.inside(
        "--profile p",
        "cat ../me/.ssh/id && ./escape udp && touch ~/mine && printenv OPENAI_API_KEY",
    )
    .ok();
    home.inside("--profile p", "ls ~/mine").ok();
    home.inside("", "! ls ~/mine && ! ls ~/../p").ok();
    let shown = home.inside("--profile p --for 1m --api openai --dry-run --json", "").ok().json();
    assert_eq!(
        [&shown["lease"]["apis"], &shown["lease"]["seconds"]],
        [&json!(["openai"]), &json!(60)]
    );
    home.cmd("doctor").ok();
}

#[test]
fn a_profile_that_is_wrong_runs_nothing_and_is_not_overwritten() {
    let home = prepare(Home::new());
    for (text, told) in [
        ("raed = []", "Use: read"),
        ("no-confine = true", "no key of a profile"),
        ("write = ['src']", "must begin with /"),
        ("open-network = 'no'", "open-network"),
        ("api = [", "line 1"),
    ] {
        home.file("home/profiles/p.toml", text);
        home.inside("--profile p", "echo ran").refused(told);
        home.inside("--save-profile p", "echo ran").refused(told);
        assert_eq!(home.read("profiles/p.toml"), text);
    }
    home.file("home/profiles/p.toml", "\u{feff}read = '~/.ssh'\r\n");
    home.inside("--profile p", "cat ../me/.ssh/id").ok();
    home.inside("--profile q", "echo ran").refused("there is no profile q");
    home.inside("--profile ../p", "echo ran").refused("no name for a profile");
}

#[test]
fn a_path_that_every_run_would_refuse_is_not_saved() {
    let home = prepare(Home::new());
    home.outside("$AILERON run --save-profile p --read ../me").ok();
    let saved = home.read("profiles/p.toml");
    for (flags, told) in [("--read $AILERON_HOME", "overlaps"), ("--write missing", "cannot grant")]
    {
        home.outside(&format!("$AILERON run --save-profile p {flags}")).refused(told);
        assert_eq!(home.read("profiles/p.toml"), saved);
    }
}

#[test]
fn a_dry_run_shows_all_and_changes_nothing() {
    let home = Home::new();
    home.add_api("openai", "--no-daemon").ok();
    let before = home.snapshot();
    let run = home.inside("--dry-run --api openai --keep-env MINE --save-profile p", "touch ran");
    let shown = run.no_passphrase().env("MINE", KEY).ok().stdout;
    for part in [
        "/work ",
        "/home-homes/p ",
        "/usr",
        "Never:",
        "TCP on loopback",
        "OPENAI_API_KEY=sk-",
        "MINE=(yours)",
    ] {
        assert_has(&shown, part);
    }
    assert!(
        home.snapshot() == before
            && !home.scratch("work/ran").exists()
            && !home.scratch("home-homes").exists()
    );
}

#[test]
fn a_dry_run_names_exactly_the_variables_that_a_run_sets() {
    let home = prepare(Home::new());
    home.add_api("openai", "").ok();
    let shown = home.outside("$AILERON run --api openai --dry-run --json -- env -0").ok().json();
    let printed = home.outside("$AILERON run --api openai -- env -0").ok().stdout;
    let given = printed.split_terminator('\0').map(|entry| entry.split('=').next().unwrap());
    let named = shown["environment"].as_object().unwrap().keys().map(String::as_str);
    assert_eq!(BTreeSet::from_iter(named), BTreeSet::from_iter(given));
}
