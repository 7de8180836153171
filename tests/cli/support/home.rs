//! A temporary home, and commands that run in it.

use std::collections::BTreeMap;
use std::ffi::{OsStr, OsString};
use std::fs::{self, Permissions};
use std::io::Write;
use std::os::unix::fs::PermissionsExt;
use std::os::unix::process::CommandExt;
use std::path::{Path, PathBuf};
use std::process::{Command, Stdio};
use std::sync::{Arc, Once};
use std::time::{Duration, Instant};

use process_wrap::std::{ChildWrapper, CommandWrap, ProcessSession};
use signal_hook::consts::{SIGHUP, SIGINT, SIGQUIT};
use tempfile::TempDir;

use super::terminal::Terminal;
use super::{Value, assert_has};

pub const PASSPHRASE: &str = "correct horse battery staple";

/// The credential of every test. No output and no file of a home may ever hold it.
pub const KEY: &str = "sk-test/Zq7+4mXw~9>>>???";

const NOBODY: u32 = 65534;

/// Commands run in a scratch folder, and `AILERON_HOME` is `home` inside it.
pub struct Home {
    scratch: TempDir,
    pub binary: PathBuf,
    user: Option<u32>,
}

pub struct Cmd<'a> {
    home: &'a Home,
    program: OsString,
    args: Vec<OsString>,
    env: BTreeMap<String, OsString>,
    stdin: Vec<u8>,
    folder: PathBuf,
}

pub struct Ran {
    pub code: Option<i32>,
    pub bytes: Vec<u8>,
    pub stdout: String,
    pub stderr: String,
}

impl Home {
    pub fn new() -> Self {
        stop_ignoring_signals();
        // The override runs these tests on another build, such as the static one.
        let binary = std::env::var_os("AILERON_TEST_BINARY");
        let binary = binary.unwrap_or(env!("CARGO_BIN_EXE_aileron").into()).into();
        Self { scratch: TempDir::new().unwrap(), binary, user: None }
    }

    pub fn with_vault() -> Self {
        let home = Self::new();
        home.cmd("vault init").ok();
        home
    }

    /// A home whose commands do not run as root, for whom no permission is ever denied.
    pub fn unprivileged() -> Self {
        let mut home = Self::new();
        if rustix::process::geteuid().is_root() {
            // Copied by another process: a descriptor that ours had open for writing could be
            // inherited by a parallel test's child, and make the copy "busy".
            let copy = home.scratch("aileron");
            assert!(Command::new("cp").arg(&home.binary).arg(&copy).status().unwrap().success());
            std::os::unix::fs::chown(home.scratch.path(), Some(NOBODY), Some(NOBODY)).unwrap();
            (home.binary, home.user) = (copy, Some(NOBODY));
        }
        home
    }

    pub fn scratch(&self, name: &str) -> PathBuf {
        self.scratch.path().join(name)
    }

    pub fn path(&self, name: &str) -> PathBuf {
        self.scratch("home").join(name)
    }

    /// Writes a private file into the scratch folder, and returns its name.
    pub fn file<'n>(&self, name: &'n str, bytes: impl AsRef<[u8]>) -> &'n str {
        let path = self.scratch(name);
        fs::create_dir_all(path.parent().unwrap()).unwrap();
        fs::write(&path, bytes).unwrap();
        fs::set_permissions(&path, Permissions::from_mode(0o600)).unwrap();
        std::os::unix::fs::chown(&path, self.user, self.user).unwrap();
        name
    }

    pub fn read(&self, name: &str) -> String {
        fs::read_to_string(self.path(name)).unwrap()
    }

    pub fn edit_json(&self, name: &str, edit: impl FnOnce(&mut Value)) {
        let mut value = serde_json::from_str(&self.read(name)).unwrap();
        edit(&mut value);
        fs::write(self.path(name), value.to_string()).unwrap();
    }

    pub fn vault_key(&self) -> [u8; 32] {
        let vault: Value = serde_json::from_str(&self.read("secrets.json")).unwrap();
        let salt =
            <base64ct::Base64 as base64ct::Encoding>::decode_vec(vault["salt"].as_str().unwrap())
                .unwrap();
        let argon2 = argon2::Argon2::from(argon2::Params::new(64 << 10, 3, 4, None).unwrap());
        let (mut key, memory) = ([0; 32], vec![argon2::Block::new(); 64 << 10]);
        argon2
            .hash_password_into_with_memory(PASSPHRASE.as_bytes(), &salt, &mut key, memory)
            .unwrap();
        key
    }

    /// Every file under the home, with its bytes.
    pub fn snapshot(&self) -> BTreeMap<PathBuf, Vec<u8>> {
        let files = self.walk().into_iter().filter(|path| path.is_file());
        files.map(|path| (path.clone(), fs::read(path).unwrap())).collect()
    }

    pub fn walk(&self) -> Vec<PathBuf> {
        fn visit(path: &Path) -> Vec<PathBuf> {
            let children = fs::read_dir(path).into_iter().flatten();
            children.flat_map(|entry| visit(&entry.unwrap().path())).chain([path.into()]).collect()
        }
        visit(&self.scratch("home"))
    }

    /// The audit records of one type, oldest first.
    pub fn events(&self, event_type: &str) -> Vec<Value> {
        let log = self.cmd("log").json();
        let events = log["events"].as_array().unwrap().iter().rev();
        events.filter(|event| event["event_type"] == event_type).cloned().collect()
    }

    /// `words` are split at spaces. The passphrase is in the environment, and there is no terminal.
    pub fn cmd(&self, words: &str) -> Cmd<'_> {
        let env = [
            ("AILERON_HOME", self.scratch("home").into_os_string()),
            ("AILERON_VAULT_PASSPHRASE", PASSPHRASE.into()),
            // So that no test can reach the real hosts by accident.
            ("AILERON_MIRROR", "mirror".into()),
        ];
        Cmd {
            home: self,
            program: self.binary.clone().into(),
            args: words.split_whitespace().map(OsString::from).collect(),
            env: env.into_iter().map(|(name, value)| (name.to_owned(), value)).collect(),
            stdin: Vec::new(),
            folder: self.scratch.path().into(),
        }
    }

    /// Runs a script in which `$AILERON` is the binary.
    pub fn shell(&self, script: &str) -> Cmd<'_> {
        let command = self.cmd("-c").arg(script).env("AILERON", &self.binary);
        Cmd { program: "/bin/sh".into(), ..command.env("PATH", "/usr/bin:/bin") }
    }
}

impl Drop for Home {
    fn drop(&mut self) {
        if self.path("daemon.json").exists() {
            self.cmd("stop").run();
        }
        if std::thread::panicking() {
            return;
        }
        for path in self.walk() {
            fs::set_permissions(&path, Permissions::from_mode(0o700)).ok();
        }
        for (path, bytes) in self.snapshot() {
            let text = String::from_utf8_lossy(&bytes);
            assert!(!text.contains(KEY) && !text.contains(PASSPHRASE), "{path:?} holds a secret");
        }
    }
}

impl Cmd<'_> {
    pub fn arg(mut self, arg: impl AsRef<OsStr>) -> Self {
        self.args.push(arg.as_ref().into());
        self
    }

    pub fn env(mut self, name: &str, value: impl AsRef<OsStr>) -> Self {
        self.env.insert(name.to_owned(), value.as_ref().into());
        self
    }

    /// In the folder `work`, which holds neither the home nor the binary, as `run` demands.
    pub fn at_work(mut self) -> Self {
        self.folder = self.home.scratch("work");
        fs::create_dir_all(&self.folder).unwrap();
        std::os::unix::fs::chown(&self.folder, self.home.user, self.home.user).unwrap();
        self
    }

    pub fn no_passphrase(mut self) -> Self {
        self.env.remove("AILERON_VAULT_PASSPHRASE");
        self
    }

    pub fn stdin(mut self, bytes: impl AsRef<[u8]>) -> Self {
        self.stdin = bytes.as_ref().to_vec();
        self
    }

    pub fn command(&self) -> Command {
        let mut command = Command::new(&self.program);
        command.args(&self.args).env_clear().envs(&self.env).current_dir(&self.folder);
        command.stdin(Stdio::piped()).stdout(Stdio::piped()).stderr(Stdio::piped());
        if let Some(user) = self.home.user {
            command.uid(user).gid(user);
        }
        command
    }

    /// In a session of its own, so that it cannot reach the terminal of whoever runs the tests.
    pub fn spawn(&self) -> Box<dyn ChildWrapper> {
        CommandWrap::from(self.command()).wrap(ProcessSession).spawn().unwrap()
    }

    pub fn on_terminal(self) -> Terminal {
        let mut command = pty_process::blocking::Command::new(&self.program).args(&self.args);
        if let Some(user) = self.home.user {
            command = command.uid(user).gid(user);
        }
        Terminal::start(
            command.env_clear().envs(&self.env).current_dir(&self.folder),
            self.home.user,
        )
    }

    pub fn run(self) -> Ran {
        let mut child = self.spawn();
        let mut stdin = child.stdin().take().unwrap();
        // A command may rightly stop reading.
        std::thread::spawn(move || stdin.write_all(&self.stdin).ok());
        Ran::of(child)
    }

    #[track_caller]
    pub fn ok(self) -> Ran {
        let ran = self.run();
        assert_eq!(ran.code, Some(0), "{}", ran.stderr);
        ran
    }

    #[track_caller]
    pub fn json(self) -> Value {
        self.arg("--json").ok().json()
    }

    /// Checks the class on both streams and the exit status, and returns the error's JSON.
    #[track_caller]
    pub fn fails(self, class: &str) -> Value {
        let ran = self.arg("--json").run();
        assert_has(&ran.stderr, &format!("error[{class}]: "));
        let code = match class {
            "usage_error" => 2,
            "approval_required" => 75,
            _ => 1,
        };
        let error = ran.json()["error"].take();
        assert_eq!((ran.code, error["class"].as_str()), (Some(code), Some(class)));
        error
    }

    #[track_caller]
    pub fn fails_with(self, class: &str, words: &str) -> Value {
        let error = self.fails(class);
        assert_has(error["message"].as_str().unwrap(), words);
        error
    }
}

impl Ran {
    pub fn of(child: Box<dyn ChildWrapper>) -> Self {
        let output = child.wait_with_output().unwrap();
        let [stdout, stderr] = [&output.stdout, &output.stderr]
            .map(|bytes| String::from_utf8_lossy(bytes).into_owned());
        for text in [&stdout, &stderr] {
            assert!(!text.contains(KEY) && !text.contains("panicked at"), "{text}");
        }
        Self { code: output.status.code(), bytes: output.stdout, stdout, stderr }
    }

    #[track_caller]
    pub fn json(&self) -> Value {
        serde_json::from_str(&self.stdout).unwrap_or_else(|_| panic!("not JSON: {}", self.stdout))
    }
}

/// Tests that run in the background ignore Ctrl-C, and their children would inherit that. A handler
/// is not inherited.
fn stop_ignoring_signals() {
    static ONCE: Once = Once::new();
    ONCE.call_once(|| {
        for signal in [SIGHUP, SIGINT, SIGQUIT] {
            signal_hook::flag::register_conditional_default(signal, Arc::new(true.into())).unwrap();
        }
    });
}

/// Waits for something that must happen. The bound only keeps a broken build from hanging.
#[track_caller]
pub fn eventually<T>(what: &str, mut look: impl FnMut() -> Option<T>) -> T {
    let start = Instant::now();
    loop {
        if let Some(found) = look() {
            return found;
        }
        assert!(start.elapsed() < Duration::from_secs(120), "this never happened: {what}");
        std::thread::sleep(Duration::from_millis(5));
    }
}

/// A process's workers, once they are confined.
pub fn children_of(parent: &str) -> Vec<String> {
    let names = fs::read_dir("/proc")
        .unwrap()
        .flatten()
        .map(|entry| entry.file_name().into_string().unwrap());
    let is_worker = |pid: &String| {
        let status = fs::read_to_string(format!("/proc/{pid}/status")).unwrap_or_default();
        status.contains(&format!("PPid:\t{parent}\n"))
            && status.contains("Threads:\t2\n")
            && status.contains("Seccomp:\t2\n")
    };
    names.filter(is_worker).collect()
}
