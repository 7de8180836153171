//! A home with one connector installed, ready to run.

use std::ops::Deref;

use super::*;

pub const API_KEY: &str = "[capabilities.credential]\nkind = 'api_key'\nscope = 'widgets'";
pub const BINDING: &str = "api_key/widget/default";

pub struct Rig {
    home: Home,
    pub publisher: Publisher,
    version: String,
    hash: String,
}

impl Rig {
    /// The action `send` passes its arguments to the guest.
    pub fn new(wasm: &[u8], hosts: &[&str], rest: &str) -> Self {
        Self::in_home(Home::new(), wasm, hosts, rest)
    }

    pub fn in_home(home: Home, wasm: &[u8], hosts: &[&str], rest: &str) -> Self {
        let publisher = Publisher::trusted_by(&home);
        let mut rig = Self { home, publisher, version: String::new(), hash: String::new() };
        rig.release("1.0.0", wasm, hosts, rest);
        rig
    }

    /// The forwarding guest, with [`KEY`] bound.
    pub fn bound(hosts: &[&str]) -> Self {
        let rig = Self::new(FORWARDER, hosts, API_KEY);
        rig.bind("", KEY).ok();
        rig
    }

    pub fn release(&mut self, version: &str, wasm: &[u8], hosts: &[&str], rest: &str) {
        let manifest = manifest_text(version, hosts, rest);
        self.install(&self.publisher.connector(wasm, &manifest)).ok();
        (self.version, self.hash) = (version.to_owned(), hash_of(wasm, &manifest));
        self.forwarding_action("send", "");
    }

    /// `rest` follows the action's one step.
    pub fn forwarding_action(&self, name: &str, rest: &str) {
        let input =
            |name| format!("[[inputs]]\nname = '{name}'\ntype = 'JSON'\nrequired = false\n");
        let inputs = ["url", "method", "headers", "body", "credential"].map(input).concat();
        self.action(name, &format!("{inputs}STEP\nid = 'call'\n{rest}")).ok();
    }

    /// In `rest`, `STEP` begins a step that calls the connector.
    pub fn action(&self, name: &str, rest: &str) -> Cmd<'_> {
        self.add(&self.publisher.action(&action_text(name, &self.version, &self.hash, rest)))
    }

    pub fn bind(&self, words: &str, key: &str) -> Cmd<'_> {
        self.cmd(&format!("binding setup {CONNECTOR} --no-daemon --from-file - {words}")).stdin(key)
    }

    pub fn run(&self, name: &str, args: Value) -> Cmd<'_> {
        self.cmd(&format!("action run {name} --no-daemon --args @-")).stdin(args.to_string())
    }

    pub fn send(&self, request: Value) -> Cmd<'_> {
        self.run("send", request)
    }

    /// A GET with the credential.
    pub fn get(&self, url: &str) -> Cmd<'_> {
        self.send(json!({ "url": url, "credential": "api_key" }))
    }
}

impl Deref for Rig {
    type Target = Home;

    fn deref(&self) -> &Home {
        &self.home
    }
}
