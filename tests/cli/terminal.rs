//! Prompts, on a real pseudo-terminal.

use std::os::unix::process::ExitStatusExt;

use rustix::process::{Signal, kill_process};

use crate::support::*;

const PROMPT: &str = "Vault passphrase: ";

#[test]
fn creation_shows_the_banner_and_asks_twice() {
    let home = Home::new();
    for (again, code) in [("a slip", 1), (PASSPHRASE, 0)] {
        assert!(!home.path("secrets.json").exists());
        let mut terminal = home.cmd("vault init").no_passphrase().on_terminal();
        terminal.expect("no recovery").answer(PROMPT, PASSPHRASE);
        terminal.answer("Confirm passphrase: ", again).exits(code);
    }
    home.cmd("vault verify").ok();
}

#[test]
fn a_wrong_passphrase_gets_exactly_one_retry() {
    let home = Home::with_vault();
    let verify = || home.cmd("vault verify").no_passphrase().on_terminal();
    verify().answer(PROMPT, "wrong").answer("Try again: ", PASSPHRASE).exits(0);
    let mut twice = verify();
    twice.answer(PROMPT, "wrong").answer("Try again: ", "wrong too");
    twice.expect("error[wrong_passphrase]").exits(1);
}

#[test]
fn the_line_can_be_edited() {
    let home = Home::with_vault();
    let typed = format!("junk\x15{PASSPHRASE}é\x7f");
    home.cmd("vault verify").no_passphrase().on_terminal().answer(PROMPT, &typed).exits(0);
}

#[test]
fn echo_is_restored_after_ctrl_c_and_after_a_signal() {
    let home = Home::with_vault();
    let at_prompt = || {
        let mut terminal = home.cmd("vault verify").no_passphrase().on_terminal();
        assert!(!terminal.expect(PROMPT).echoes());
        terminal
    };
    assert_eq!(at_prompt().press("half\x03").end().signal(), Some(Signal::INT.as_raw()));
    let mut terminal = at_prompt();
    kill_process(terminal.pid(), Signal::TERM).unwrap();
    assert_eq!(terminal.end().signal(), Some(Signal::TERM.as_raw()));
    at_prompt().press("\x04").exits(1);
}

#[test]
fn a_pasted_token_of_ten_thousand_characters_arrives_whole() {
    let api = Api::ok();
    let rig = Rig::new(FORWARDER, &[&api.host()], API_KEY);
    let token = "0123456789".repeat(1000);
    let mut terminal = rig.cmd("binding setup --no-daemon").arg(CONNECTOR).on_terminal();
    terminal.expect(&api.host()).answer("API key for", &token).expect(BINDING).exits(0);
    assert!(!terminal.screen().contains("0123456789"));
    rig.get(&api.url("/")).ok();
    assert_eq!(api.only().header("authorization").unwrap(), format!("Bearer {token}"));

    rig.cmd("secret set token").on_terminal().answer("Value for token: ", &token).exits(0);
    assert_eq!(rig.cmd("secret get token").ok().stdout, token);
}

#[test]
fn a_paste_of_several_lines_is_not_stored_cut_short() {
    let home = Home::with_vault();
    let mut terminal = home.cmd("secret set pem").on_terminal();
    terminal.expect("Value for pem: ").press("line one\rline two\r").expect("--from-file").exits(1);
    home.cmd("secret get pem").fails("not_found");
}

#[test]
fn approval_shows_the_preview_and_only_a_yes_runs_the_action() {
    let api = Api::new(|request| Reply::new(200, format!("about {}\nmore\x1b[2J", request.target)));
    let rig = Rig::bound(&[&api.host()]);
    let approval = "[approval]\nrequired = true\n[approval.preview]\nop = 'call'\n\
        args = { url = '${args.url}/preview' }\nrender = { Draft = 'body' }\nmultiline = ['Draft']";
    rig.forwarding_action("gated", approval);
    assert_has(&rig.cmd("action show gated").ok().stdout, "Call before approval");
    for (answer, code, methods) in [("", 1, &["GET"][..]), ("y", 0, &["GET", "DELETE"])] {
        let run = rig
            .cmd("action run gated --no-daemon --arg method=DELETE --arg")
            .arg(format!("url={}", api.url("/d")));
        let mut terminal = run.on_terminal();
        terminal.expect(BINDING).expect("| about /d/preview").expect(r"| more\u{1b}[2J");
        terminal.answer("Run it? [y/N]:", answer).exits(code);
        assert_eq!(api.take().iter().map(|r| &r.method).collect::<Vec<_>>(), methods);
    }
    assert_eq!(rig.events("approval.denied").len(), 1);
    assert_eq!(rig.events("approval.granted").len(), 1);
}

#[test]
fn adding_an_action_offers_to_bind() {
    let rig = Rig::new(FORWARDER, &[], API_KEY);
    rig.cmd("action remove send").on_terminal().answer("Remove send?", "y").exits(0);
    let mut terminal = rig.cmd("action add --file action.tar.gz").on_terminal();
    terminal.answer("[y/N]:", "y").answer("Set it up now? [Y/n]:", "");
    terminal.answer("API key for", KEY).exits(0);
    assert_eq!(rig.cmd("binding list").json()["items"][0]["name"], BINDING);
}

#[test]
fn first_use_pauses_for_a_credential_and_several_bindings_bring_a_question() {
    let api = Api::ok();
    let rig = Rig::new(FORWARDER, &[&api.host()], API_KEY);
    let run = format!("action run send --arg credential=api_key --arg url={}", api.url("/"));
    rig.cmd(&run).fails("binding_required");
    rig.cmd(&run)
        .on_terminal()
        .expect(&api.host())
        .answer("API key for", KEY)
        .expect("audit_id")
        .exits(0);
    assert_eq!(api.only().header("authorization").unwrap(), format!("Bearer {KEY}"));

    rig.bind("--identity work", "work-key").ok();
    rig.cmd(&run).on_terminal().answer("Which one?", "").expect("error[binding_required]").exits(1);
    rig.cmd(&run).on_terminal().expect("2. api_key/widget/work").answer("Which one?", "2").exits(0);
    assert_eq!(api.only().header("authorization"), Some("Bearer work-key"));
}
