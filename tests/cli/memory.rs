//! Searches of a running daemon's memory for what must be gone from it.

use std::fs;
use std::io::{BufRead, BufReader, Lines, Read, Write};
use std::process::ChildStdout;

use process_wrap::std::ChildWrapper;

use crate::support::*;

/// A daemon in the foreground, under a parent that can read its memory.
struct Watched<'a> {
    home: &'a Home,
    parent: Box<dyn ChildWrapper>,
    answers: Lines<BufReader<ChildStdout>>,
    daemon: Daemon,
}

impl<'a> Watched<'a> {
    fn start(home: &'a Home, prepare: impl FnOnce(Cmd) -> Cmd) -> Self {
        home.compile("parent");
        // Without `prctl` a worker cannot hide its memory, and only root could read it otherwise.
        let script = r#"exec ./parent without prctl \
            ./parent peek "$AILERON" daemon start --foreground 2> log"#;
        let mut parent = prepare(home.shell(script)).spawn();
        let mut answers = BufReader::new(parent.stdout().take().unwrap()).lines();
        answers.next().unwrap().unwrap();
        eventually("a daemon", || home.path("daemon.json").exists().then_some(()));
        Self { home, parent, answers, daemon: home.daemon() }
    }

    /// Any twelve bytes of it count, since an allocator overwrites the start of a freed block.
    fn holds(&mut self, pid: &str, secret: impl AsRef<[u8]>) -> bool {
        writeln!(self.parent.stdin().as_mut().unwrap(), "{pid}").unwrap();
        assert_eq!(self.answers.next().unwrap().unwrap(), pid);
        let memory = fs::read(self.home.scratch("dump")).unwrap();
        let parts = secret.as_ref().windows(12);
        parts.into_iter().any(|part| memchr::memmem::find(&memory, part).is_some())
    }

    fn daemon_holds(&mut self, secret: impl AsRef<[u8]>) -> bool {
        self.holds(&self.daemon.pid.clone(), secret)
    }

    /// What a request used is freed just after its answer is sent.
    #[track_caller]
    fn forgets(&mut self, what: &str, secret: impl AsRef<[u8]>) {
        eventually(&format!("wiping {what}"), || (!self.daemon_holds(&secret)).then_some(()));
    }
}

#[test]
fn the_passphrase_is_gone_after_an_unlock_and_the_key_after_a_lock() {
    let home = Home::with_vault();
    let (mut watched, key) = (Watched::start(&home, |command| command), home.vault_key());
    assert!(watched.daemon_holds(key), "the search finds what is there");
    watched.forgets("the variable", PASSPHRASE);
    home.cmd("secret set changed").stdin("so that the seal is checked again").ok();
    home.cmd("vault status").ok();
    home.cmd("vault lock").ok();
    assert!(!watched.daemon_holds(key));

    // Now by the route, on a connection that stays open.
    let (mut kept, body) =
        (watched.daemon.connect(), json!({ "passphrase": PASSPHRASE }).to_string());
    let head = watched.daemon.head("POST", "vault/unlock");
    write!(kept, "{head}Content-Length: {}\r\n\r\n{body}", body.len()).unwrap();
    kept.read_exact(&mut [0]).unwrap();
    assert!(watched.daemon_holds(key) && !watched.daemon_holds(PASSPHRASE));
    home.cmd("vault lock").ok();
    assert!(!watched.daemon_holds(key));
}

#[test]
fn a_credential_is_gone_after_its_call_and_no_worker_ever_has_a_secret() {
    let authority = Authority::new();
    let answer = |request: &_| match request {
        Received { target, .. } if target == "/quiet" => Reply::new(200, "fine"),
        Received { target, .. } if target == "/body" => {
            Reply::new(200, format!("{:9000}{KEY}", ""))
        }
        _ => Reply::with(200, &format!("X-Echo: {:900}{KEY}", "-"), "fine"),
    };
    let (plain, secure) =
        (Api::new(answer), Api::with_tls(authority.server(&["127.0.0.1"]), answer));
    let rig = Rig::new(FORWARDER, &[&plain.host(), &secure.host()], API_KEY);
    rig.cmd("vault init").ok();
    let roots = rig.file("roots.pem", authority.pem());
    let mut watched = Watched::start(&rig, |command| command.env("SSL_CERT_FILE", roots));
    rig.cmd(&format!("binding setup {CONNECTOR} --from-file -")).stdin(KEY).ok();
    watched.forgets("the new binding", KEY);

    for (scheme, api) in [("http", &plain), ("https", &secure)] {
        for target in ["/quiet", "/body", "/header"] {
            watched.daemon.send(&format!("{scheme}://{}{target}", api.host()), 200);
            assert_has(api.only().header("authorization").unwrap(), KEY);
            assert!(!watched.daemon_holds(KEY), "{scheme} {target}");
        }
    }
    let [worker] = children_of(&watched.daemon.pid).try_into().unwrap();
    assert!(watched.holds(&worker, "aileron_host"), "the search finds what is there");
    for secret in [KEY.as_bytes(), PASSPHRASE.as_bytes(), &rig.vault_key()] {
        assert!(!watched.holds(&worker, secret));
    }
}

#[test]
fn a_secret_is_gone_after_the_policy_socket_has_passed_it() {
    let home = Home::with_vault();
    let mut watched = Watched::start(&home, |command| command);
    home.compile("client");
    home.allow("client", "--read ci --write ci");
    let (mut program, mut write) = (home.program("./client"), line("write", "ci", &["a"]));
    write["values"] = json!([KEY]);
    assert_eq!(program.verdict(write), "success");
    watched.forgets("a written value", KEY);
    assert_eq!(program.read_a(), "success");
    watched.forgets("a read value", KEY);
}
