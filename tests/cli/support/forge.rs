//! GitHub and GitLab, as a loopback proxy and a private authority make them appear.

use std::collections::BTreeMap;
use std::sync::{Arc, Mutex};

use super::*;

const HOSTS: [&str; 5] = [
    "github.com",
    "api.github.com",
    "raw.githubusercontent.com",
    "release-assets.githubusercontent.com",
    "gitlab.com",
];

pub struct Forge {
    pub api: Api,
    proxy: Api,
    authority: Authority,
    /// Whole responses, by host and path.
    pages: Arc<Mutex<BTreeMap<String, Vec<u8>>>>,
}

impl Forge {
    pub fn new() -> Self {
        let (authority, pages) =
            (Authority::new(), Arc::new(Mutex::new(BTreeMap::<String, Vec<u8>>::new())));
        let served = pages.clone();
        let api = Api::with_tls(authority.server(&HOSTS), move |request| {
            let page = served
                .lock()
                .unwrap()
                .get(&format!("{}{}", request.header("host").unwrap(), request.target))
                .cloned();
            page.map_or(Reply::new(404, ""), Reply)
        });
        Self { proxy: proxy(&api), api, authority, pages }
    }

    pub fn cmd<'a>(&self, home: &'a Home, words: &str) -> Cmd<'a> {
        self.reach(home, home.cmd(words))
    }

    pub fn reach<'a>(&self, home: &Home, command: Cmd<'a>) -> Cmd<'a> {
        let command = command.env("AILERON_MIRROR", "").env("HTTPS_PROXY", self.proxy.url(""));
        command.env("SSL_CERT_FILE", home.file("forge.pem", self.authority.pem()))
    }

    pub fn answer(&self, place: &str, reply: Reply) {
        self.pages.lock().unwrap().insert(place.to_owned(), reply.0);
    }

    pub fn put(&self, place: &str, body: impl AsRef<[u8]>) {
        self.answer(place, Reply::new(200, body));
    }

    pub fn put_key(&self, repo: &str, publisher: &Publisher) {
        self.put(
            &format!("raw.githubusercontent.com/{repo}/HEAD/keys/publisher.pub"),
            publisher.key(),
        );
    }

    /// As GitHub does, it redirects to another host.
    pub fn put_release(&self, repo: &str, tag: &str, archive: &[u8]) {
        let asset = format!("release-assets.githubusercontent.com/{}?signed=1", sha256(archive));
        let place = format!(
            "github.com/{repo}/releases/download/{}/aileron.tar.gz",
            tag.replace('/', "%2F")
        );
        self.answer(&place, Reply::redirect(302, &format!("https://{asset}")));
        self.put(&asset, archive);
    }

    /// Releases version 1.0.0 of a repo: its key, its connector, a suite, and actions that GET `url`.
    pub fn publish(&self, repo: &str, publisher: &Publisher, url: &str, actions: &[&str]) {
        let rename = |text: String| text.replace(CONNECTOR, &format!("github://{repo}"));
        let manifest = rename(manifest_text("1.0.0", &[url.split('/').nth(2).unwrap()], API_KEY));
        self.put_key(repo, publisher);
        self.put_release(repo, "v1.0.0", &publisher.connector(FORWARDER, &manifest));
        let step =
            format!("STEP\nid = 'get'\ninputs = {{ url = '{url}', credential = 'api_key' }}");
        for name in actions {
            let text = rename(action_text(name, "1.0.0", &hash_of(FORWARDER, &manifest), &step));
            self.put_release(repo, &format!("actions/{name}/v1.0.0"), &publisher.action(&text));
        }
        let paths: Vec<String> = actions.iter().map(|name| format!("actions/{name}")).collect();
        self.put(
            &format!("raw.githubusercontent.com/{repo}/v1.0.0/suite.toml"),
            format!("name = 'all'\nactions = {paths:?}"),
        );
        self.put(
            &format!("api.github.com/repos/{repo}/releases/latest"),
            r#"{"tag_name": "v1.0.0"}"#,
        );
    }
}
