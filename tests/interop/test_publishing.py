"""Archives and keys between aileron, GNU tar, libarchive, Python and OpenSSL; and the guide."""

import gzip
import io
import os
import re
import shutil
import tarfile

from support import BINARY, KEY, REPO, Case

MEMBERS = "connector.wasm manifest.toml signature.sig"
PUBLISH = "publish connector --wasm connector.wasm --manifest manifest.toml"


class Publishing(Case):
    def test_archives_of_other_tools_install(self):
        self.publish_forwarder(1, 'kind = "api_key"')
        self.shell("mkdir flat && tar -xzf connector.tar.gz -C flat")
        packers = [
            f"tar --format={name} -czf out.tgz -C flat ." for name in ("gnu", "pax", "ustar")
        ]
        packers += [f"bsdtar {flags} -czf out.tgz -C flat ." for flags in ("", "--format=pax")]
        packers += [f"bsdtar -czf - -C flat {MEMBERS} > out.tgz"]
        for packer in packers + [tarfile.USTAR_FORMAT, tarfile.GNU_FORMAT, tarfile.PAX_FORMAT]:
            with self.subTest(packer):
                if isinstance(packer, str):
                    self.shell(packer)
                else:
                    with tarfile.open(self.folder / "out.tgz", "w:gz", format=packer) as archive:
                        root = "" if packer == tarfile.PAX_FORMAT else "."
                        archive.add(self.folder / "flat", root)
                self.aileron("connector remove github://acme/api")
                self.assertTrue(self.aileron("connector install --yes --file out.tgz")["changed"])

    def test_ours_open_with_tar_and_verify_with_openssl(self):
        self.publish_forwarder(1, 'kind = "api_key"')
        self.aileron("publish keygen --out ours")
        self.shell("openssl pkey -in ours/publisher.key -pubout | cmp - ours/publisher.pub")
        for key in ("ours/publisher", "publisher"):
            self.aileron(f"{PUBLISH} --key {key}.key --out out.tgz")
            self.shell(f"""
                rm -rf out && mkdir out && tar -xzf out.tgz -C out && bsdtar -tzf out.tgz
                cat out/connector.wasm out/manifest.toml > signed
                openssl pkeyutl -verify -rawin -pubin -inkey {key}.pub -in signed \
                    -sigfile out/signature.sig
            """)

    def test_a_bomb_and_a_bad_header_checksum_are_refused_within_the_memory_limit(self):
        plain = io.BytesIO()
        with tarfile.open(fileobj=plain, mode="w") as archive:
            archive.addfile(tarfile.TarInfo("manifest.toml"))
        bomb = gzip.compress(bytes(64 << 20)) * 160
        for data, cause in [
            (bomb, "128 MiB"),
            (gzip.compress(b"n" + plain.getvalue()[1:]), "header"),
        ]:
            self.write("out.tgz", data)
            script = 'ulimit -d 200000; "$AILERON" connector install --file out.tgz'
            refusal = self.call("sh", "-c", script, status=1).stderr
            self.assertRegex(refusal, rf"error\[malformed_tarball\].*{cause}")

    def test_the_guide_builds_the_example_and_it_runs(self):
        def api(request, _):
            self.assertEqual(request.headers["Authorization"], f"Bearer {KEY}")
            return 200, [{"number": 7, "title": request.path, "body": "left out"}]

        host = f"localhost:{self.serve_https(api)}"
        shutil.copytree(REPO / "examples/issues", self.folder, dirs_exist_ok=True)
        self.shell(rf"sed -i -E 's/api\.github\.com(:443)?/{host}/' main.go manifest.toml")
        self.env |= {name: value for name, value in os.environ.items() if name.startswith("GO")}
        guide = re.findall(r"```sh\n(.*?)```", (REPO / "docs/connectors.md").read_text(), re.DOTALL)
        self.shell(f'aileron() {{ "{BINARY}" "$@"; }}\n{guide[1]}')
        self.aileron("binding setup local://example/issues --from-file -", stdin=KEY)
        output = self.aileron("action run list-issues --arg repo=a/b")["output"]
        self.assertEqual(output, {"issues": [{"number": 7, "title": "/repos/a/b/issues"}]})
