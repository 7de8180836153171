//! Hostile and broken guests. Each ends in its class.

use std::fs;
use std::io::Write;
use std::net::Shutdown;
use std::os::fd::OwnedFd;
use std::os::unix::net::UnixStream;
use std::process::Command;

use crate::support::*;

const ONE_SECOND: &str = "[limits]\ntimeout_seconds = 1";

fn rig(data: &str, body: &str, rest: &str) -> Rig {
    Rig::new(&guest(data, body), &[], rest)
}

#[track_caller]
fn passes_limit(body: &str, rest: &str, limit: &str) {
    let error = rig("", body, rest).send(json!({})).fails("resource_limit_exceeded");
    assert_eq!(
        (&error["details"]["limit"], &error["boundary"]),
        (&json!(limit), &json!("sandbox"))
    );
}

/// Sleeps for so many nanoseconds on the monotonic clock.
fn sleep(nanoseconds: &str) -> String {
    format!(
        "(i32.store (i32.const 116) (i32.const 1)) (i64.store (i32.const 124) (i64.const {nanoseconds}))
         (call $assert_eq (i32.const 0)
           (call $poll_oneoff (i32.const 100) (i32.const 200) (i32.const 1) (i32.const 300)))"
    )
}

#[test]
fn an_endless_loop_runs_out_of_time() {
    passes_limit("(loop (br 0))", ONE_SECOND, "wall_time");
}

#[test]
fn a_sleep_past_the_limit_runs_out_of_time() {
    passes_limit(&sleep("0xffffffffffffffff"), ONE_SECOND, "wall_time");
}

#[test]
fn endless_growth_runs_out_of_memory() {
    passes_limit("(loop (drop (memory.grow (i32.const 16))) (br 0))", "", "memory");
    passes_limit(
        "(loop (br_if 0 (i32.gt_s (memory.grow (i32.const 1)) (i32.const 0)))) unreachable",
        "",
        "memory",
    );
    passes_limit(
        "(loop (drop (table.grow $table (ref.null func) (i32.const 99999))) (br 0))",
        "",
        "memory",
    );
    let greedy =
        wat::parse_str(r#"(module (memory (export "memory") 65536) (func (export "_start")))"#);
    Rig::new(&greedy.unwrap(), &[], "").send(json!({})).fails("resource_limit_exceeded");
}

#[test]
fn memory_is_granted_exactly_up_to_the_manifests_limit() {
    let body = "(call $assert_eq (memory.grow (i32.const 30)) (i32.const 2))
                (call $assert_eq (memory.grow (i32.const 1)) (i32.const -1))";
    rig("", body, "[limits]\nmemory_mib = 2").send(json!({})).ok();
}

#[test]
fn floods_pass_their_limits() {
    let flood = |call: &str| format!("(loop {call} (br 0))");
    passes_limit(&flood("(call $put (i32.const 1) (i32.const 0) (i32.const 65536))"), "", "output");
    passes_limit(&flood("(call $put (i32.const 2) (i32.const 1024) (i32.const 1000))"), "", "logs");
    passes_limit(
        &flood("(call $log (i32.const 0) (i32.const 0) (i32.const 0) (i32.const 99))"),
        "",
        "logs",
    );
    passes_limit(&flood("(drop (call $send_data))"), "", "requests");
    let huge = "(drop (memory.grow (i32.const 300))) (drop (call $request (i32.const 0) (i32.const 0x1000001)))";
    passes_limit(huge, "", "request");
}

#[test]
fn deep_recursion_and_traps_are_runtime_errors() {
    for body in [
        "(call $start)",
        "unreachable",
        "(drop (i32.load (i32.const -4)))",
        "(call $exit (i32.const 3))",
    ] {
        rig("", body, "").send(json!({})).fails("connector_runtime_error");
    }
}

#[test]
fn a_pointer_out_of_range_ends_the_guest_in_every_import() {
    for call in [
        "(call $log (i32.const -1) (i32.const 2) (i32.const 0) (i32.const 0))",
        "(call $log (i32.const 0) (i32.const 0) (i32.const 8) (i32.const -1))",
        "(drop (call $request (i32.const 131071) (i32.const 2)))",
        "(drop (call $read (i32.const -8) (i32.const 16)))",
        "(call $put (i32.const 1) (i32.const -1) (i32.const -1))",
        "(drop (call $fd_read (i32.const 0) (i32.const -4) (i32.const 1) (i32.const 0)))",
        "(drop (call $fd_write (i32.const 1) (i32.const 4096) (i32.const -1) (i32.const 0)))",
        "(drop (call $random_get (i32.const 1) (i32.const -1)))",
        "(drop (call $clock_time_get (i32.const 0) (i64.const 0) (i32.const -1)))",
        "(drop (call $poll_oneoff (i32.const 4096) (i32.const 0) (i32.const -1) (i32.const 0)))",
    ] {
        rig("", call, "").send(json!({})).fails_with("connector_runtime_error", "out of range");
    }
}

#[test]
fn a_guest_has_clocks_randomness_and_sleep_but_no_environment_file_or_socket() {
    let is = |call: &str, result: i32| format!("(call $assert_eq {call} (i32.const {result}))");
    let body = [
        "(i64.store (i32.const 16) (i64.const -1)) (i64.store (i32.const 24) (i64.const -1))"
            .into(),
        is("(call $environ_sizes_get (i32.const 16) (i32.const 20))", 0),
        is("(call $args_sizes_get (i32.const 24) (i32.const 28))", 0),
        is("(i64.eqz (i64.load (i32.const 16)))", 1),
        is("(i32.load (i32.const 24))", 1),
        is("(call $fd_prestat_get (i32.const 3) (i32.const 16))", 8),
        is("(call $sock_accept (i32.const 3) (i32.const 0) (i32.const 16))", 8),
        is("(call $fd_write (i32.const 3) (i32.const 0) (i32.const 0) (i32.const 16))", 8),
        is(
            &format!(
                "(call $path_open {} (i64.const -1) (i64.const -1) (i32.const 0) (i32.const 16))",
                "(i32.const 3)".repeat(5)
            ),
            8,
        ),
        is("(call $random_get (i32.const 16) (i32.const 8))", 0),
        is("(i64.eqz (i64.load (i32.const 16)))", 0),
        is("(call $clock_time_get (i32.const 1) (i64.const 0) (i32.const 32))", 0),
        sleep("20000000"),
        is("(call $clock_time_get (i32.const 1) (i64.const 0) (i32.const 40))", 0),
        is(
            "(i64.ge_u (i64.sub (i64.load (i32.const 40)) (i64.load (i32.const 32))) (i64.const 20000000))",
            1,
        ),
    ];
    assert_eq!(rig("", &body.concat(), "").send(json!({})).json()["output"], json!({}));
}

#[test]
fn the_host_calls_answer_as_documented() {
    let api = Api::new(|_| Reply::new(404, "abcdef"));
    let body = "(call $assert_eq (call $status) (i32.const -1))
        (call $assert_eq (call $size) (i32.const -1))
        (call $assert_eq (call $read (i32.const 16) (i32.const 4)) (i32.const -1))
        (call $assert_eq (call $send_data) (i32.const 0))
        (call $assert_eq (call $status) (i32.const 404))
        (call $assert_eq (call $size) (i32.const 6))
        (call $assert_eq (call $read (i32.const 16) (i32.const 4)) (i32.const 4))
        (call $assert_eq (call $read (i32.const 16) (i32.const 99)) (i32.const 6))
        (call $log (i32.const 16) (i32.const 1) (i32.const 17) (i32.const 5))
        (call $assert_eq (call $request (i32.const 1024) (i32.const 3)) (i32.const -2))
        (call $assert_eq (call $status) (i32.const -1))";
    let wasm = guest(&json!({ "url": api.url("/") }).to_string(), body);
    assert_eq!(
        Rig::new(&wasm, &[&api.host()], "").send(json!({})).ok().stderr,
        "[connector] a: bcdef\n"
    );
}

#[test]
fn a_guest_cannot_pose_as_the_runtime() {
    let error =
        |class: &str| json!({ "error": { "class": class, "message": "no\u{1b}[2J" } }).to_string();
    for (stdout, end, class, words) in [
        (
            error("external_api_error"),
            "(call $exit (i32.const 1))",
            "external_api_error",
            r"no\u{1b}[2J",
        ),
        (error("vault_locked"), "", "connector_runtime_error", "no"),
        ("not json".into(), "", "connector_runtime_error", "line 1"),
        ("[1]".into(), "", "connector_runtime_error", "neither"),
        (
            r#"{"output":{}}"#.into(),
            "(call $exit (i32.const 2))",
            "connector_runtime_error",
            "status 2",
        ),
    ] {
        rig(&stdout, &format!("(call $say_data) {end}"), "")
            .send(json!({}))
            .fails_with(class, words);
    }
}

#[test]
fn a_denial_fails_the_call_whatever_the_guest_does_next() {
    let request = r#"{"url":"http://127.0.0.1:1/","output":{}}"#;
    rig(request, "(drop (call $send_data)) (call $say_data)", "")
        .send(json!({}))
        .fails("capability_denied");
}

#[test]
fn a_handle_works_in_its_own_call_and_not_in_a_later_one() {
    let api = Api::ok();
    // The input ends in the handle, a quote and two braces. The guest copies the handle over the
    // dashes, sends the request, and outputs it.
    let template =
        format!(r#"{{"output":{{"credential":"{}","url":"{}"}}}}"#, "-".repeat(36), api.url("/"));
    let body =
        "(memory.copy (i32.const 1049) (i32.add (call $input) (i32.const 8153)) (i32.const 36))
        (drop (call $request (i32.const 1034) (i32.sub (global.get $length) (i32.const 11))))
        (call $say_data)";
    let mut rig = Rig::new(&guest(&template, body), &[&api.host()], API_KEY);
    rig.bind("", KEY).ok();
    let kept = rig.send(json!({})).json()["output"].take();
    assert_eq!(api.only().header("authorization").unwrap(), format!("Bearer {KEY}"));

    rig.release("2.0.0", FORWARDER, &[&api.host()], API_KEY);
    rig.send(kept).fails_with("capability_denied", "handle");
    assert!(api.take().is_empty());
}

fn worker_of(parent: u32) -> String {
    eventually("a worker", || children_of(&parent.to_string()).pop())
}

#[test]
fn the_worker_inherits_nothing_and_its_crash_is_survived() {
    let rig = rig("", "(loop (br 0))", "");
    rig.file("inherited", "");
    // Without `prctl` it cannot hide itself, and only root could look otherwise.
    rig.compile("parent");
    let script =
        r#"exec ./parent without prctl "$AILERON" action run send --no-daemon 7<inherited"#;
    let run = rig.shell(script).spawn();
    let worker = worker_of(run.id());
    assert_eq!(fs::read(format!("/proc/{worker}/environ")).unwrap(), b"");
    for entry in fs::read_dir(format!("/proc/{worker}/fd")).unwrap() {
        let target = fs::read_link(entry.unwrap().path()).unwrap().display().to_string();
        assert!(target == "/dev/null" || target.starts_with("socket:"), "{target}");
    }
    rig.shell(&format!("kill -9 {worker}")).ok();
    assert_has(&Ran::of(run).stderr, "error[connector_runtime_error]");
}

#[test]
fn a_spinning_worker_does_not_outlive_a_killed_broker() {
    let rig = rig("", "(loop (br 0))", "");
    let mut run = rig.cmd("action run send --no-daemon").spawn();
    let worker = worker_of(run.id());
    rig.shell(&format!("kill -9 {}", run.id())).ok();
    run.wait().unwrap();
    eventually("the worker's end", || {
        let status = fs::read_to_string(format!("/proc/{worker}/status"));
        status.map_or(true, |status| status.contains("zombie")).then_some(())
    });
}

/// As when the broker is killed before its verdict on the module. If it ran, it would never end.
#[test]
fn a_module_that_gets_no_call_never_runs() {
    let (mut broker, theirs) = UnixStream::pair().unwrap();
    let mut worker = Command::new(&Home::new().binary);
    let mut worker = worker.arg("__worker").stdin(OwnedFd::from(theirs)).spawn().unwrap();
    let load = [&guest("", "(loop (br 0))")[..], &64u32.to_le_bytes(), &[1]].concat();
    broker.write_all(&[b"L", &(load.len() as u32).to_le_bytes()[..], &load].concat()).unwrap();
    broker.shutdown(Shutdown::Write).unwrap();
    assert!(eventually("the worker's end", || worker.try_wait().unwrap()).success());
}

#[test]
fn an_instance_that_is_started_ahead_has_no_effect_and_no_stale_time_before_its_call() {
    let api = Api::ok();
    let sends = Rig::new(
        &guest(&json!({ "url": api.url("/") }).to_string(), "(drop (call $send_data))"),
        &[&api.host()],
        "",
    );
    // It logs eight random bytes and the wall clock's seconds, each as letters.
    let body = "(local $at i32) (drop (call $random_get (i32.const 64) (i32.const 8)))
        (drop (call $clock_time_get (i32.const 0) (i64.const 0) (i32.const 72)))
        (i64.store (i32.const 72) (i64.div_u (i64.load (i32.const 72)) (i64.const 1000000000)))
        (loop (i32.store8 offset=128 (local.get $at) (i32.add (i32.const 97) (i32.and (i32.const 15)
            (i32.shr_u (i32.load8_u offset=64 (i32.shr_u (local.get $at) (i32.const 1))) (i32.shl (i32.and (local.get $at) (i32.const 1)) (i32.const 2))))))
          (br_if 0 (i32.lt_u (local.tee $at (i32.add (local.get $at) (i32.const 1))) (i32.const 32))))
        (call $put (i32.const 2) (i32.const 128) (i32.const 32))";
    let tells = Rig::new(&guest("", body), &[], "");
    let call = || {
        let before = std::time::SystemTime::UNIX_EPOCH.elapsed().unwrap().as_secs();
        let logged = tells.cmd("action run send").ok().stderr;
        let (random, time) = logged.trim().rsplit(' ').next().unwrap().split_at(16);
        assert!(time.bytes().rfold(0, |sum, letter| sum << 4 | u64::from(letter - b'a')) >= before);
        random.to_owned()
    };
    sends.cmd("action run send").ok();
    let first = call();
    std::thread::sleep(std::time::Duration::from_millis(1500));
    assert_ne!(call(), first);
    assert_eq!(api.take().len(), 1);
    sends.cmd("action run send").ok();
    assert_eq!(api.take().len(), 1);
}

#[test]
fn a_worker_whose_next_instance_spins_while_idle_is_ended() {
    let body = "(drop (call $random_get (i32.const 64) (i32.const 1)))
        (if (i32.and (i32.load8_u (i32.const 64)) (i32.const 1)) (then (loop (br 0))))";
    let rig = Rig::new(&guest("", body), &[], "[limits]\ntimeout_seconds = 1");
    let daemon = rig.start_daemon().pid.to_string();
    // Each instance spins by the toss of a coin, so sooner or later one that was started ahead does.
    eventually("a worker's end after a good call", || {
        let is_good = rig.cmd("action run send").run().code == Some(0);
        std::thread::sleep(std::time::Duration::from_millis(if is_good { 1600 } else { 0 }));
        (is_good && children_of(&daemon).is_empty()).then_some(())
    });
}
