//! A real, separate executable as a client of the policy socket.

use std::io::{BufRead, BufReader, Write};
use std::process::ChildStdout;

use process_wrap::std::ChildWrapper;

use super::*;

pub const UNREGISTERED: &str = "unregistered_binary_pending_approval";

/// A running client, with its one connection.
pub struct Program {
    child: Box<dyn ChildWrapper>,
    answers: BufReader<ChildStdout>,
}

impl Home {
    /// Builds one of the C programs beside this file into the scratch folder.
    pub fn compile(&self, name: &str) {
        self.file("source.c", std::fs::read(repo(&format!("tests/cli/support/{name}.c"))).unwrap());
        let build = self.shell(&format!("cc -Wall -Wextra -Werror -pthread -o {name} source.c"));
        build.env("PATH", std::env::var_os("PATH").unwrap()).ok();
    }

    /// Not root's, with an unlocked daemon, the secret `ci/a`, and the program `client`.
    pub fn with_client() -> Self {
        let home = Self::unprivileged();
        home.compile("client");
        home.cmd("secret set ci/a").stdin("first").ok();
        home.start_daemon();
        home
    }

    pub fn allow(&self, path: &str, flags: &str) {
        self.cmd("policy register").arg(path).ok();
        self.cmd(&format!("policy grant {path} {flags}")).ok();
    }

    /// `start` is the shell's words up to the socket's path.
    pub fn program(&self, start: &str) -> Program {
        let mut child = self.shell(&format!("exec {start} home/keychain-auth/agent.sock")).spawn();
        Program { answers: BufReader::new(child.stdout().take().unwrap()), child }
    }
}

pub fn line(action: &str, service: &str, targets: &[&str]) -> Value {
    json!({ "type": "REQUEST", "action": action, "service": service, "targets": targets })
}

impl Program {
    pub fn tell(&mut self, line: impl std::fmt::Display) -> &mut Self {
        writeln!(self.child.stdin().as_mut().unwrap(), "{line}").unwrap();
        self
    }

    #[track_caller]
    pub fn ask(&mut self, line: impl std::fmt::Display) -> Value {
        let mut answer = String::new();
        self.tell(line).answers.read_line(&mut answer).unwrap();
        serde_json::from_str(&answer).unwrap()
    }

    /// The reason of a refusal, or `success`.
    #[track_caller]
    pub fn verdict(&mut self, line: impl std::fmt::Display) -> String {
        let answer = self.ask(line);
        assert!(answer.get("reason").is_none() || answer.get("results").is_none());
        answer.get("reason").unwrap_or(&answer["status"]).as_str().unwrap().to_owned()
    }

    #[track_caller]
    pub fn read_a(&mut self) -> String {
        self.verdict(line("read", "ci", &["a"]))
    }
}

impl Drop for Program {
    fn drop(&mut self) {
        self.child.kill().ok();
    }
}
