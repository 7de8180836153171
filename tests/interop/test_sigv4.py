"""Each signature equals the one that botocore makes for the request that arrived."""

import datetime
from unittest import mock
from urllib.parse import parse_qsl, unquote, urlsplit

from botocore.auth import S3SigV4Auth, SigV4Auth
from botocore.awsrequest import AWSRequest
from botocore.credentials import Credentials

from support import KEY, Case

SHAPES = [
    ("GET", "", {}, ""),
    ("GET", "/?b=2&a=1&A=0", {}, ""),
    ("GET", "/?k=3&k=1&k=2&k=10", {}, ""),
    ("GET", "/?a-b=1&a=2&a.c=3", {}, ""),
    ("GET", "/?acl&empty=", {}, ""),
    ("GET", "/?q=two words&plus=a+b&escaped=a%2bb", {}, ""),
    ("GET", "/?url=https://a/b:c,d;e&equals=a=b&tilde=%7E~", {}, ""),
    ("GET", "/?ключ=значение", {}, ""),
    ("GET", "/two words/more%20words", {}, ""),
    ("GET", "/ሴ/naïve/日本語", {}, ""),
    ("GET", "/a//b///c/", {}, ""),
    ("GET", "/a/./b/../c", {}, ""),
    ("GET", "/a/b/..", {}, ""),
    ("GET", "/a%2Fb/$&+,:;=@!*'()", {}, ""),
    ("POST", "/", {}, ""),
    ("POST", "/", {"Content-Type": "application/x-www-form-urlencoded"}, "Action=List&V=1"),
    ("PUT", "/object.txt", {"X-Amz-Meta-Note": "  a   b  ", "Zebra": "z", "alpha": "a"}, "é\n\0"),
    ("PUT", "/large", {"X-Amz-Security-Token": "token"}, "x" * 200_000),
    ("DELETE", "/object?versionId=3/L4k+rm", {"User-Agent": "mine"}, ""),
]


class SigV4(Case):
    def test_an_ordinary_service(self):
        self.compare("execute-api", SigV4Auth)

    def test_s3(self):
        self.compare("s3", S3SigV4Auth)

    def compare(self, service, signer):
        arrived = []

        def api(request, body):
            arrived.append((request.requestline.split()[1], request.headers, body))
            return 200, ""

        port = self.serve_https(api)
        self.publish_forwarder(port, f'kind = "aws_sigv4"\nservice = "{service}"')
        setup = "binding setup github://acme/api --access-key-id AKID --region eu-west-1"
        self.aileron(f"{setup} --from-file -", stdin=KEY)

        origin = f"https://localhost:{port}"
        for method, target, headers, body in SHAPES:
            with self.subTest(f"{method} {target}"):
                self.send(
                    {"method": method, "url": origin + target, "headers": headers, "body": body}
                )
                sent, seen, content = arrived.pop()
                self.assertEqual((meaning(sent), content), (meaning(target), body))

                request = AWSRequest(method, origin + sent, headers, body.encode())
                now = datetime.datetime.strptime(seen["X-Amz-Date"], "%Y%m%dT%H%M%S%z")
                with mock.patch("botocore.auth.get_current_datetime", return_value=now):
                    signer(Credentials("AKID", KEY), service, "eu-west-1").add_auth(request)
                self.assertEqual(seen["Authorization"], request.headers["Authorization"])


def meaning(target):
    """Signing may change how a URL is escaped, and nothing else."""
    parts = urlsplit(target)
    segments = [unquote(segment) for segment in (parts.path or "/").split("/")]
    return segments, parse_qsl(parts.query, keep_blank_values=True)
