//! The benchmarks. `scripts/bench` builds what they need, and `docs/speed.md` has the method.

mod bare;
mod confine;
mod gateway;
mod growth;
mod measure;
#[allow(dead_code, unused_imports, reason = "the tests use the rest")]
#[path = "../cli/support/mod.rs"]
mod support;

use std::io::{BufRead, BufReader, Write};
use std::os::unix::net::UnixStream;
use std::{env, fs};

use self::bare::Bare;
use self::measure::*;
use self::support::*;

fn main() {
    let groups = [
        ("version", version as fn(&str)),
        ("unlock", unlock),
        ("guest", large_guest),
        ("suite", suite),
        ("lists", lists),
        ("daemon", daemon),
        ("lockdown", lockdown),
        ("policy", policy),
        ("gateway", gateway::rows),
        ("confine", confine::rows),
        ("search", growth::search),
        ("growth", growth::rows),
    ];
    let wanted = Vec::from_iter(env::args().skip(1).filter(|word| !word.starts_with('-')));
    let binary = env::var("AILERON_TEST_BINARY").expect("run this through scripts/bench");
    println!("| Work | Result | Beside | Target |\n|---|---|---|---|");
    for (name, group) in groups {
        if wanted.is_empty() || wanted.iter().any(|word| word == name) {
            group(&binary);
        }
    }
}

fn ratio(work: &str, (ours, other): (f64, f64), beside: &str, target: &str) {
    row(
        work,
        format!("{}: {:.2}×", ms(ours), ours / other),
        &format!("{beside}: {}", ms(other)),
        target,
    );
}

fn version(binary: &str) {
    let home = Home::new();
    let times =
        beside(501, || command(&home, binary, "version"), || command(&home, "/bin/true", ""));
    ratio("`aileron version`", times, "`/bin/true`", "2×");
}

fn unlock(binary: &str) {
    let home = Home::with_vault();
    let theirs = || command(&home, "/usr/bin/argon2", "sixteen-byte-salt -id -t 3 -m 16 -p 4 -r");
    let times = beside(21, || command(&home, binary, "vault verify"), theirs);
    ratio("Unlock", times, "Debian's `argon2`", "1.0×");
}

fn go_guest() -> Vec<u8> {
    fs::read(env::var("BENCH_GUEST").unwrap()).unwrap()
}

fn large_guest(binary: &str) {
    const STDIN: &[u8] = br#"{"op":"call","args":{"body":"hello"},"handles":{}}"#;
    let wasm = go_guest();
    let rig = Rig::new(&wasm, &[], "");
    let first = || command(&rig, binary, "action run send --arg body=hello --no-daemon");
    let wasmtime = || {
        let [guest, stdin] = [rig.file("guest.wasm", &wasm), rig.file("call.json", STDIN)];
        let script = rig.shell(&format!(r#"exec "$0" "$1" {guest} {stdin} out"#));
        let ran = script
            .arg(env::var("BENCH_PYTHON").unwrap())
            .arg(repo("tests/bench/wasmtime_call.py"))
            .ok();
        assert_has(&fs::read_to_string(rig.scratch("out")).unwrap(), "hello");
        ran.stdout.trim().parse::<f64>().unwrap() * 1000.0
    };
    let (ours, theirs) = beside(7, || median((0..11).map(|_| first())), wasmtime);
    let work =
        format!("First call of a Go guest of {:.1} MB, from a cold start", wasm.len() as f64 / 1e6);
    let result = format!("{}: {:.0}× faster", ms(ours), theirs / ours);
    row(&work, result, &format!("`wasmtime`: {}", ms(theirs)), "40× faster");

    let (bare, mut kept) =
        (Bare::load(&wasm), Kept::run(&rig.start_daemon(), "send", json!({ "body": "hello" })));
    let theirs = || time(|| assert!(bare.call(STDIN).ends_with(b"\"hello\"}}\n")));
    // In a row, so that the worker has no idle time while the other side runs.
    let rows = |call: &mut dyn FnMut() -> f64| median((0..31).map(|_| call()));
    let times = beside(11, || rows(&mut || kept.time("hello")), || rows(&mut || theirs()));
    ratio("Later calls, back to back", times, "Bare wasmi on glibc", "1.2×");
    let pause = || std::thread::sleep(std::time::Duration::from_millis(50));
    let times = beside(101, || (pause(), kept.time("hello")).1, || (pause(), theirs()).1);
    ratio("Later calls, 50 ms apart", times, "Bare wasmi on glibc", "0.7×");
}

fn suite(binary: &str) {
    let (home, wasm, manifest) = (Home::new(), go_guest(), manifest_text("1.0.0", &[], ""));
    let (publisher, hash) = (Publisher::new(1), hash_of(&wasm, &manifest));
    let releases =
        format!("mirror/github.com/{}/releases/download", &CONNECTOR["github://".len()..]);
    home.file(&format!("{releases}/v1.0.0/aileron.tar.gz"), publisher.connector(&wasm, &manifest));
    let input = |n| {
        format!("[[inputs]]\nname = 'field{n}'\ntype = 'string'\ndescription = '{:.<80}'\n", "")
    };
    let rest = (0..8).map(input).collect::<String>() + "STEP\nid = 'call'";
    let names = (0..500).map(|number| {
        let action = publisher.action(&action_text(&format!("a{number}"), "1.0.0", &hash, &rest));
        home.file(&format!("{releases}/actions/a{number}/v1.0.0/aileron.tar.gz"), action);
        format!("{CONNECTOR}/actions/a{number}@1.0.0")
    });
    home.file("suite.toml", format!("name = 'all'\nactions = {:?}", Vec::from_iter(names)));
    let install = median((0..5).map(|_| {
        fs::remove_dir_all(home.path("")).ok();
        publisher.trust(&home, "github://acme").ok();
        command(
            &home,
            binary,
            &format!("action add-suite --yes {}", home.scratch("suite.toml").display()),
        )
    }));
    assert_eq!(home.events("action.installed").len(), 500);
    row("A suite of 500 actions on that guest, from a mirror", ms(install), "", "3,000 ms");
    let list = median((0..21).map(|_| command(&home, binary, "action list")));
    row("`action list` with those", ms(list), "", "100 ms");
}

/// With a running daemon, and `client` allowed to read.
fn with_secrets(count: usize) -> Home {
    let home = Home::new();
    home.compile("client");
    home.start_daemon();
    home.allow("client", "--read ci --write ci");
    let keys = Vec::from_iter((0..count).map(|number| format!("token-{number}")));
    let mut write = line("write", "ci", &Vec::from_iter(keys.iter().map(String::as_str)));
    write["values"] = vec!["v".repeat(40); count].into();
    assert_eq!(home.program("./client").verdict(write), "success");
    home
}

fn with_bindings(count: usize) -> Rig {
    let rig = Rig::new(FORWARDER, &["api.example:443"], API_KEY);
    let source = json!({ "kind": "api_key", "value": "v".repeat(40) });
    let all = Value::from_iter(
        (0..count).map(|n| json!({ "identity": format!("user-{n}"), "source": source })),
    );
    rig.start_daemon().post(
        "bindings/setup",
        json!({ "connector_fqn": CONNECTOR, "bindings": all }),
        201,
    );
    rig
}

fn lists(binary: &str) {
    let compare = |words, many: &Home, few: &Home| {
        assert_eq!(many.cmd(words).json()["items"].as_array().unwrap().len(), 10_000);
        let times = beside(21, || command(many, binary, words), || command(few, binary, words));
        ratio(&format!("`{words}` with 10,000"), times, "With 1,000", "50 ms, and linear");
    };
    compare("secret list", &with_secrets(10_000), &with_secrets(1000));
    compare("binding list", &with_bindings(10_000), &with_bindings(1000));
}

fn daemon(_: &str) {
    let api = Api::ok();
    let rig = Rig::bound(&[&api.host()]);
    let daemon = rig.start_daemon();
    let status = |field: &str| -> f64 {
        let text = fs::read_to_string(format!("/proc/{}/status", daemon.pid)).unwrap();
        text.split(field).nth(1).unwrap().split_whitespace().next().unwrap().parse().unwrap()
    };
    let megabytes = || format!("{:.1} MB", status("VmRSS:") * 1024.0 / 1e6);
    row("The daemon's memory, unlocked and idle", megabytes(), "", "10 MB");

    let client =
        || Kept::run(&daemon, "send", json!({ "url": api.url("/"), "credential": "api_key" }));
    let (mut kept, mut direct) =
        (client(), Kept::new(&api.host(), "GET / HTTP/1.1\r\nHost: api\r\n", ""));
    let (ours, theirs) = beside(2001, || kept.time("fine"), || direct.time("fine"));
    let result = format!("{}: {} more", ms(ours), ms(ours - theirs));
    row(
        "A run of a small guest through the daemon",
        result,
        &format!("The request alone: {}", ms(theirs)),
        "1 ms more",
    );

    let load = |each: usize| {
        let run = || (0..each).fold(client(), |mut kept, _| (kept.time("fine"), kept).1);
        std::thread::scope(|scope| (0..16).for_each(|_| drop(scope.spawn(run))));
    };
    // Only root can count the descriptors of a process that is not dumpable.
    let footprint = || match fs::read_dir(format!("/proc/{}/fd", daemon.pid)) {
        Ok(open) => format!("{}, {} descriptors", megabytes(), open.count()),
        Err(_) => format!("{}, room for {} descriptors", megabytes(), status("FDSize:")),
    };
    load(100);
    let (before, records) = (footprint(), rig.cmd("audit verify").json()["records"].as_u64());
    let (elapsed, after) = (time(|| load(625)), footprint());
    assert_eq!(rig.cmd("audit verify").json()["records"].as_u64(), records.map(|n| n + 30_000));
    let result = format!("{}, no failure, the chain holds; {after}", ms(elapsed));
    row("10,000 such runs from 16 clients", result, &format!("Before: {before}"), "Flat");
}

fn lockdown(_: &str) {
    let api = Api::ok();
    let [on, off] = [(); 2].map(|()| Rig::bound(&[&api.host()]));
    on.cmd("lockdown on --yes").ok();
    let args = json!({ "url": api.url("/"), "credential": "api_key" });
    let [mut on, mut off] =
        [&on, &off].map(|rig| Kept::run(&rig.start_daemon(), "send", args.clone()));
    let times = beside(4001, || on.time("fine"), || off.time("fine"));
    ratio("That run under lockdown", times, "With it off", "1.1×");
}

fn policy(_: &str) {
    let home = with_secrets(10_000);
    home.allow(env::current_exe().unwrap().to_str().unwrap(), "--read ci");
    let mut socket =
        BufReader::new(UnixStream::connect(home.path("keychain-auth/agent.sock")).unwrap());
    let request = format!("{}\n", line("read", "ci", &["token-5000"]));
    let mut read = || {
        let mut answer = String::new();
        socket.get_mut().write_all(request.as_bytes()).unwrap();
        socket.read_line(&mut answer).unwrap();
        assert_has(&answer, "vvvv");
    };
    let result = ms(median((0..5001).map(|_| time(&mut read))));
    row("A read on the policy socket, with 10,000 entries", result, "", "0.2 ms");
}
