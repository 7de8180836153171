"""A connector compiled by standard Go, packed by tar and signed by openssl, over HTTPS."""

import os
import subprocess

from support import KEY, REPO, Case

MANIFEST = """
[connector]
name = "github://acme/dictionary"
version = "1.0.0"

[capabilities.network]
hosts = ["localhost:PORT"]

[capabilities.credential]
kind = "api_key"
"""

ACTION = """+++
name = "lookup"
version = "1.0.0"
source = "github://acme/dictionary/actions/lookup@1.0.0"

[[requires.connectors]]
name = "github://acme/dictionary"
version = "1.0.0"
hash = "HASH"
capabilities = ["lookup"]

[[inputs]]
name = "word"
type = "string"

[[execute]]
id = "lookup"
connector = "github://acme/dictionary"
op = "lookup"
inputs = { url = "https://localhost:PORT/words" }
+++
"""


def dictionary(request, word):
    authorization = request.headers["Authorization"]
    if authorization != f"Bearer {KEY}":
        return 401, "who are you?"
    if word != "aileron":
        return 404, "no such word"
    return 200, {"meaning": "little wing", "you_sent": authorization}


class GoConnector(Case):
    def test_it_installs_and_runs_with_a_key_that_it_never_sees(self):
        wasm = self.folder / "built.wasm"
        subprocess.run(
            ["go", "build", "-trimpath", "-o", wasm],
            cwd=REPO / "tests/interop/connector",
            env={**os.environ, "GOOS": "wasip1", "GOARCH": "wasm"},
            check=True,
        )
        port = str(self.serve_https(dictionary))
        self.publish(
            wasm.read_bytes(), MANIFEST.replace("PORT", port), [ACTION.replace("PORT", port)]
        )
        run = "action run lookup --no-daemon --arg word="

        self.aileron("binding setup github://acme/dictionary --no-daemon --from-file -", stdin="x")
        self.assertEqual(
            self.aileron(run + "aileron", status=1)["error"]["class"], "binding_failed"
        )
        rebind = "binding rebind api_key/dictionary/default --no-daemon --from-file -"
        self.aileron(rebind, stdin=KEY)

        self.assertEqual(
            self.aileron(run + "aileron")["output"],
            {
                "answer": {"meaning": "little wing", "you_sent": "Bearer [REDACTED]"},
                "world": {"slept": True, "random": True, "files": False, "environment": 0},
            },
        )
        error = self.aileron(run + "zzz", status=1)["error"]
        self.assertEqual(error["class"], "external_api_error")
        self.assertIn("no such word", error["message"])
