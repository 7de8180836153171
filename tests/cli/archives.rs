//! Whole days leave the log, and nothing is lost or unexplained.

use std::fs;

use crate::support::*;

/// As if all that the log's newest file holds had been written on that day of January 2020.
fn end_day(home: &Home, day: u32) {
    home.shell(&format!("cd home/audit; mv $(ls *.jsonl | tail -n 1) 2020-01-{day:02}.jsonl")).ok();
}

/// Three old days and today. One daemon writes on each.
fn aged(is_locked_down: bool) -> Rig {
    let rig = Rig::new(&guest("", ""), &[], "");
    rig.cmd("vault init").ok();
    if is_locked_down {
        rig.cmd("lockdown on --yes").ok();
    }
    rig.start_daemon();
    for day in 1..=3 {
        rig.cmd("action run send").ok();
        rig.cmd("secret set a").stdin("v").ok();
        end_day(&rig, day);
    }
    rig.cmd("secret set a").stdin("v").ok();
    rig
}

#[test]
fn what_stays_verifies_and_with_the_archive_the_whole_chain_does() {
    for is_locked_down in [false, true] {
        let rig = aged(is_locked_down);
        let whole = rig.cmd("audit verify").json()["records"].as_u64().unwrap();
        let first = sha256(rig.read("audit/2020-01-01.jsonl").lines().next().unwrap().as_bytes());
        assert_eq!(
            rig.cmd("audit archive --before 2020-01-02 --to one").json()["days"],
            json!(["2020-01-01"])
        );
        assert_has(&rig.cmd("audit verify").ok().stdout, "It begins on 2020-01-02");
        rig.cmd("audit archive --before 2999-01-01 --to two").ok();
        // The daemon's next record names its last, which is in an archive by now.
        rig.cmd("audit verify").ok();
        rig.cmd("action run send").ok();
        rig.cmd("stop").ok();
        rig.cmd("audit verify").no_passphrase().ok();
        rig.cmd("doctor").ok();

        rig.cmd("audit verify --archive two").fails_with("audit_chain_broken", "before 2020-01-02");
        let head = rig.cmd("audit verify").json()["head"].take();
        let noted = rig.cmd("audit verify --expect").arg(head.as_str().unwrap()).run();
        assert_eq!(noted.code, Some(i32::from(!is_locked_down)));
        let all =
            rig.cmd(&format!("audit verify --archive one --archive two --expect {first}")).json();
        assert!(all["records"].as_u64().unwrap() > whole && all.get("begins").is_none());
        rig.cmd(&format!("audit verify --expect {first}"))
            .fails_with("audit_chain_broken", "--archive");
        rig.cmd("audit verify --archive one").fails_with("audit_chain_broken", "Name each folder");
    }
}

#[test]
fn days_that_are_missing_without_a_record_break_the_chain() {
    for is_locked_down in [false, true] {
        let rig = aged(is_locked_down);
        rig.cmd("audit archive --before 2020-01-02 --to old").ok();
        fs::remove_file(rig.path("audit/2020-01-02.jsonl")).unwrap();
        rig.cmd("audit verify").fails("audit_chain_broken");
    }
}

#[test]
fn under_lockdown_only_the_passphrase_archives() {
    for is_locked_down in [false, true] {
        let rig = aged(is_locked_down);
        // A copy of the home with no vault has no lockdown, and writes a record without a key.
        let script = "AILERON_AUDIT_DIR=home/audit AILERON_HOME=other $AILERON audit archive --before 1d --to old";
        let ran = rig.cmd("audit archive --before 2020-01-02 --to old").no_passphrase().run();
        assert_eq!(ran.code, Some(i32::from(is_locked_down)));
        rig.shell(script).no_passphrase().ok();
        assert_eq!(rig.cmd("audit verify").run().code, Some(i32::from(is_locked_down)));
    }
}

#[test]
fn each_state_that_a_crash_can_leave_verifies_and_is_finished_by_another_run() {
    for is_locked_down in [false, true] {
        let rig = aged(is_locked_down);
        rig.cmd("stop").ok();
        rig.shell(
            "mkdir old; cp home/audit/2020-01-01.jsonl old; echo half > old/2020-01-02.partial",
        )
        .ok();
        let archive = || rig.cmd("audit archive --before 2021-01-01 --to old").ok();
        archive();
        // The days go oldest first, so the newest are the last to be in both places.
        for day in ["03", "02", "01"] {
            rig.shell(&format!("cp old/2020-01-{day}.jsonl home/audit")).ok();
            rig.cmd("audit verify").ok();
            assert!(rig.cmd("audit verify --archive old").json().get("begins").is_none());
        }
        archive();
        assert_eq!(rig.shell("ls old").ok().stdout.lines().count(), 3);
        rig.cmd("audit verify").ok();
    }
}

#[test]
fn a_kill_at_any_moment_loses_no_record() {
    let home = Home::new();
    let publisher = Publisher::new(1);
    for day in 1..=28 {
        publisher.trust(&home, &format!("github://owner{day}")).ok();
        end_day(&home, day);
    }
    for pause in (0..).map(std::time::Duration::from_millis) {
        let mut child = home.cmd("audit archive --before 1d --to old").spawn();
        std::thread::sleep(pause);
        child.kill().ok();
        home.shell("mkdir -p old").ok();
        home.cmd("audit verify").ok();
        let whole = home.cmd("audit verify --archive old").json();
        assert!(whole["records"].as_u64() >= Some(28) && whole.get("begins").is_none());
        if !home.path("audit/2020-01-28.jsonl").exists() {
            break;
        }
    }
}

#[test]
fn nothing_is_overwritten_and_a_torn_line_may_end_a_day() {
    let rig = aged(false);
    rig.file("old/2020-01-02.jsonl", "another log's\n");
    let before = rig.read("audit/2020-01-01.jsonl");
    for folder in ["old", "home/audit"] {
        rig.cmd(&format!("audit archive --before 1d --to {folder}")).fails("already_exists");
    }
    assert_eq!(rig.read("audit/2020-01-01.jsonl"), before);

    end_day(&rig, 4);
    rig.shell("printf '{\"audit_' >> home/audit/2020-01-04.jsonl").ok();
    rig.cmd("audit archive --before 1d --to new").ok();
    rig.cmd("audit verify").ok();
    assert_eq!(rig.cmd("audit verify --archive new").json()["torn"].as_array().unwrap().len(), 1);
}

#[test]
fn a_forged_bridge_cannot_stand_for_days_that_were_never_archived() {
    let rig = aged(true);
    let last = |name: &str| sha256(rig.read(name).lines().last().unwrap().as_bytes());
    end_day(&rig, 4);
    let forged = json!({ "audit_id": "audit-0", "event_type": "audit.resumed", "timestamp": "2020-01-05T00:00:00Z",
        "actor": "cli", "payload": { "last_whole": last("audit/2020-01-01.jsonl") }, "prev": last("audit/2020-01-04.jsonl") });
    rig.file("home/audit/2020-01-05.jsonl", format!("{forged}\n"));
    rig.cmd("audit archive --before 2020-01-02 --to old").fails("audit_chain_broken");
}

#[test]
fn a_process_that_is_idle_across_two_archives_raises_no_alarm() {
    let rig = aged(true);
    let mut client = Mcp::start(rig.cmd("mcp --no-daemon"));
    client.call("send", json!({}));
    for day in [4, 5] {
        end_day(&rig, day);
        rig.cmd("audit archive --before 1d --to old").ok();
    }
    client.call("send", json!({}));
    rig.cmd("audit verify").ok();
}
