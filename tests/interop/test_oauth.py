"""The whole life of an OAuth binding, against oidc-provider with PKCE enforced."""

import json
import os
import socket
import subprocess
import time
import urllib.request

from support import BINARY, REPO, Case

CREDENTIAL = """kind = "oauth2"
[capabilities.credential.oauth2]
authorize_url = "{base}/auth"
token_url = "{base}/token"
client_id = "aileron"
scopes = ["openid"]
"""

BINDING = "oauth2/api/default"


class OAuth(Case):
    def start_provider(self, port):
        provider = subprocess.Popen(
            ["node", REPO / "tests/interop/provider.cjs", str(port)],
            env={name: os.environ[name] for name in ("PATH", "NODE_PATH")},
            stdout=subprocess.PIPE,
            stderr=subprocess.DEVNULL,
            text=True,
        )
        self.enterContext(provider)
        self.addCleanup(provider.kill)
        self.assertIn("ready\n", provider.stdout)
        return provider

    def stop_provider(self, provider):
        """Returns every token that it issued."""
        provider.kill()
        lines = [line.split() for line in provider.stdout]
        return [token for words in lines if words[:1] == ["issued"] for token in words[1:]]

    def sign_in(self, words, login):
        command = subprocess.Popen(
            [BINARY, *words.split(), "--no-browser"],
            env=self.env,
            stdin=subprocess.DEVNULL,
            stdout=subprocess.DEVNULL,
            stderr=subprocess.PIPE,
            text=True,
        )
        with command:
            url = next(line for line in command.stderr if line.startswith("  http")).strip()
            browser = urllib.request.build_opener(
                urllib.request.ProxyHandler({}), urllib.request.HTTPCookieProcessor()
            )
            for form in [None, f"prompt=login&login={login}".encode(), b"prompt=consent"]:
                with browser.open(url, form) as page:
                    url = page.url
            self.assertEqual(command.wait(), 0, command.stderr.read())

    def test_setup_use_expiry_refresh_refusal_and_rebind(self):
        with socket.create_server(("127.0.0.1", 0)) as probe:
            port = probe.getsockname()[1]
        base = f"http://localhost:{port}"
        provider = self.start_provider(port)
        self.publish_forwarder(port, CREDENTIAL.format(base=base))

        def whoami():
            return json.loads(self.send({"url": f"{base}/me"})["output"]["body"])["sub"]

        self.sign_in("binding setup github://acme/api", "first")
        self.assertEqual(whoami(), "first")
        time.sleep(4)
        self.assertEqual(whoami(), "first")
        self.assertTrue(self.aileron(f"binding inspect {BINDING}")["last_refreshed_at"])

        # A new provider knows none of the old tokens.
        tokens = self.stop_provider(provider)
        provider = self.start_provider(port)
        error = self.send({"url": f"{base}/me"}, status=1)["error"]
        self.assertEqual(error["class"], "binding_failed")
        self.assertIn("invalid_grant", error["message"])
        self.assertEqual(self.aileron(f"binding inspect {BINDING}")["status"], "stale")
        self.sign_in(f"binding rebind {BINDING}", "second")
        self.assertEqual(whoami(), "second")

        tokens += self.stop_provider(provider)
        self.assertGreaterEqual(len(tokens), 10)
        for token in tokens:
            self.call("grep", "-rqFe", token, "home", status=1)
