//! How the policy socket tells who is calling.

use std::io::{BufRead, BufReader, Write};
use std::os::unix::net::UnixStream;

use crate::support::*;

fn granted() -> Home {
    let home = Home::with_client();
    home.allow("client", "--read ci");
    home
}

#[track_caller]
fn assert_last_cause(home: &Home, words: &str) {
    assert_has(&home.events("policy.denied").pop().unwrap()["payload"]["cause"].to_string(), words);
}

#[test]
fn a_symlink_is_resolved_but_a_copy_is_another_program() {
    let home = Home::with_client();
    home.shell("ln -s client link && cp client copy").ok();
    home.allow("link", "--read ci");
    let verdicts = ["./link", "./client", "./copy"].map(|path| home.program(path).read_a());
    assert_eq!(verdicts, ["success", "success", UNREGISTERED]);
}

#[test]
fn a_program_is_judged_by_the_image_that_runs() {
    let home = granted();
    let mut good = home.program("./client");
    assert_eq!(good.read_a(), "success");
    // Each is opened, then replaced by the other, and then run from its descriptor.
    home.shell("cp client good && cp client evil && printf x >> evil").ok();
    let swap =
        |next: &str| format!("sh -c 'exec 8< client; mv {next} client; exec /proc/self/fd/8 $0'");
    assert_eq!(home.program(&swap("evil")).read_a(), "success");
    assert_eq!(good.read_a(), "success");
    assert_eq!(home.program(&swap("good")).read_a(), UNREGISTERED);
}

#[test]
fn a_handed_over_traced_or_preloaded_peer_is_refused() {
    let home = granted();
    home.shell("cp client copy").ok();
    for (order, cause) in [
        ("fork", "another process"),
        ("exec ./copy", "another program"),
        ("trace", "traced"),
        ("trace thread", "traced"),
    ] {
        // The shell is the tracer: this process would have to reap each traced thread.
        let mut client = home.program(r#"sh -c './client "$0"; :'"#);
        assert_eq!(client.read_a(), "success");
        assert_eq!(client.tell(order).read_a(), UNREGISTERED);
        assert_last_cause(&home, cause);
    }
    for variable in ["LD_PRELOAD", "LD_AUDIT"] {
        assert_eq!(
            home.program(&format!("env {variable}=absent.so ./client")).read_a(),
            UNREGISTERED
        );
        assert_last_cause(&home, variable);
    }
}

#[test]
fn idle_and_flooding_peers_starve_nobody() {
    let home = granted();
    let mut early = home.program("./client");
    assert_eq!(early.read_a(), "success");
    let connect = |_| UnixStream::connect(home.path("keychain-auth/agent.sock")).unwrap();
    let _idle: Vec<_> = (0..300).map(connect).collect();
    let script = format!(
        "yes '{}' | ./client home/keychain-auth/agent.sock > flood",
        line("read", "ci", &["a"])
    );
    let mut flood = home.shell(&script).spawn();
    eventually("the flood", || {
        home.scratch("flood").metadata().ok().filter(|file| file.len() > 10_000)
    });
    assert_eq!([early.read_a(), home.program("./client").read_a()], ["success"; 2]);
    flood.kill().unwrap();
    // As root, this test's own connections are another user's.
    let is_root = rustix::process::geteuid().is_root();
    let denials = home.events("policy.denied");
    assert_eq!(
        denials[0]["payload"]["cause"],
        if is_root {
            json!("it cannot be identified: it belongs to another user")
        } else {
            Value::Null
        }
    );
}

#[test]
fn a_binary_is_read_again_only_once_it_has_changed() {
    use rustix::fs::inotify::{self, CreateFlags, WatchFlags};
    let home = Home::with_client();
    home.allow("client", "--read ci");
    let mut program = home.program("./client");
    let reads = inotify::init(CreateFlags::NONBLOCK | CreateFlags::CLOEXEC).unwrap();
    inotify::add_watch(&reads, home.scratch("client"), WatchFlags::ACCESS).unwrap();
    let mut is_read_for_a_request = || {
        assert_eq!(program.tell("again").read_a(), "success");
        rustix::io::read(&reads, &mut [0; 4096]).is_ok()
    };
    eventually("a request without a read", || (!is_read_for_a_request()).then_some(()));
    assert!((0..20).all(|_| !is_read_for_a_request()));
    home.shell("chmod 500 client").ok();
    assert!(is_read_for_a_request());
}

#[test]
fn open_connections_outlast_a_daemon_that_is_stopped_and_continued() {
    let home = granted();
    let (daemon, mut client) = (home.daemon(), home.program("./client"));
    let mut kept = BufReader::new(daemon.connect());
    for _ in 0..20 {
        assert_eq!(client.read_a(), "success");
        write!(kept.get_mut(), "{}\r\n", daemon.head("GET", "health")).unwrap();
        assert_ne!(kept.skip_until(b'}').unwrap(), 0);
        let is_stopped = "until grep -q stopped /proc/$0/status; do :; done";
        let script = format!("kill -STOP $0; {is_stopped}; kill -CONT $0");
        home.shell(&script).arg(&daemon.pid).ok();
    }
}

#[test]
fn a_peer_that_cannot_be_examined_is_on_record_by_its_pid() {
    let home = granted();
    home.shell("chmod 111 client").ok();
    assert_eq!(home.program("./client").read_a(), UNREGISTERED);
    assert_last_cause(&home, "cannot be identified");
    assert!(home.events("policy.denied")[0]["payload"]["pid"].is_number());
}
