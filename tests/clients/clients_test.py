"""Real clients, through a node over TLS. LARDER names the binary."""

import base64
import hashlib
import json
import random
import shutil
import subprocess
import unittest
from pathlib import Path

from stage import PATIENCE, Stage

WORDS = "".join(f"word {number}\n" for number in range(5000))
NOISE = random.Random(1).randbytes(5 << 20)


class Curl(Stage):
    def command(self, path, *flags):
        return ["curl", "--silent", "--show-error", "--cacert", self.certificate, *flags,
                self.url + path]

    def fetch(self, path, *flags):
        """Gives the version, status and Cache-Status on one line, and the body."""
        line = self.output(*self.command(
            path, "--output", "body", "--write-out",
            "%{http_version} %{http_code} %header{cache-status}", *flags))
        return line, (self.directory / "body").read_bytes()

    def test_both_protocols_share_one_copy(self):
        (self.files / "noise.bin").write_bytes(NOISE)
        for flags, start in [(["--http2"], "2 200 larder; fwd=uri-miss"),
                             (["--http1.1"], "1.1 200 larder; hit"),
                             (["--http2", "--tls-max", "1.2"], "2 200 larder; hit")]:
            line, body = self.fetch("/noise.bin", *flags)
            self.assertTrue(line.startswith(start), line)
            self.assertTrue(body == NOISE)
        line, body = self.fetch("/noise.bin", "--range", "4000000-4000009")
        self.assertEqual((line[:5], body), ("2 206", NOISE[4000000:4000010]))
        head = self.output(*self.command("/noise.bin", "--head"))
        self.assertIn(f"content-length: {len(NOISE)}", head)
        self.assertEqual(self.origin.asked["/noise.bin"], 1)

    def test_decodes_every_coding(self):
        (self.files / "words.txt").write_text(WORDS)
        self.fetch("/words.txt")
        for coding in ["gzip", "br", "zstd"]:
            line, body = self.fetch("/words.txt", "--compressed", "--header",
                                    f"Accept-Encoding: {coding}", "--write-out",
                                    "%header{content-encoding}")
            self.assertEqual((line, body.decode()), (coding, WORDS))

    def test_uploads(self):
        (self.directory / "upload").write_bytes(NOISE)
        for version in ["--http2", "--http1.1"]:
            _, body = self.fetch("/echo", version, "--data-binary", "@upload", "--header",
                                 "Expect: 100-continue")
            self.assertTrue(body == NOISE, version)

    def test_sees_a_cut_body_as_a_failure(self):
        stream_error = 92
        self.output(*self.command("/cut", "--http2"), exit_code=stream_error)

    def test_finishes_a_response_while_the_node_drains(self):
        curl = self.start(*self.command("/events", "--http2", "--no-buffer"),
                          stdout=subprocess.PIPE)
        self.assertEqual(curl.stdout.readline(), b"data: first\n")
        self.node.terminate()
        self.logged("draining")
        self.origin.go_on.set()
        self.assertEqual(curl.stdout.read(), b"\ndata: second\n\n")
        self.assertEqual((curl.wait(PATIENCE), self.node.wait(PATIENCE)), (0, 0))


class H2load(Stage):
    def load(self, path, requests, size, *flags):
        report = self.output("h2load", f"--requests={requests}", *flags, self.url + path)
        self.assertIn("Application protocol: h2", report)
        self.assertIn(f"{requests} succeeded, 0 failed", report)
        self.assertIn(f"({requests * size}) data", report)

    def test_many_streams_cause_one_fetch(self):
        (self.files / "small.bin").write_bytes(NOISE[:1000])
        self.load("/small.bin", 10000, 1000, "--clients=8", "--max-concurrent-streams=128")
        self.assertEqual(self.origin.asked["/small.bin"], 1)

    def test_large_bodies_pass_small_windows(self):
        (self.files / "noise.bin").write_bytes(NOISE)
        self.load("/noise.bin", 16, len(NOISE), "--clients=2", "--max-concurrent-streams=8",
                  "--window-bits=14", "--connection-window-bits=16")

    def test_uploads_share_a_connection(self):
        (self.directory / "upload").write_bytes(NOISE[:1 << 20])
        self.load("/echo", 32, 1 << 20, "--max-concurrent-streams=16", "--data=upload")


class Chromium(Stage):
    def key_digest(self):
        lines = self.output("openssl", "pkey", "-in", "key.pem", "-pubout").splitlines()
        digest = hashlib.sha256(base64.b64decode("".join(lines[1:-1]))).digest()
        return base64.b64encode(digest).decode()

    def test_runs_a_page(self):
        for name in ["page.html", "page.js"]:
            shutil.copy(Path(__file__).with_name(name), self.files)
        (self.files / "words.txt").write_text(WORDS)
        (self.files / "image.svg").write_text(
            '<svg xmlns="http://www.w3.org/2000/svg" width="7" height="7"/>')
        self.start("chromium", "--headless", "--no-sandbox", "--disable-gpu", "--no-first-run",
                   "--disable-dev-shm-usage", "--disable-background-networking",
                   "--disable-component-update", "--no-proxy-server",
                   "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1",
                   f"--user-data-dir={self.directory}/profile",
                   f"--ignore-certificate-errors-spki-list={self.key_digest()}",
                   self.url + "/page.html", stderr=subprocess.DEVNULL)
        path = None
        while path != "/report":
            path, fields, body = self.origin.posts.get(timeout=PATIENCE)
        seen = json.loads(body)
        self.assertIsNone(seen.get("error"))
        self.assertTrue(seen.pop("words") == WORDS)
        self.assertEqual(seen, {"protocol": "h2", "images": [7] * 200, "coding": "br",
                                "range": WORDS[5:10], "echoed": 3000000, "event": "first",
                                "socket": "hello"})
        self.assertEqual(fields.get_all("Cookie"), ["a=1; b=2"])
        self.assertEqual(fields["Via"], "2 larder")


class Apt(Stage):
    def publish(self):
        tree = self.directory / "package"
        (tree / "DEBIAN").mkdir(parents=True)
        (tree / "DEBIAN").chmod(0o755)
        (tree / "noise.bin").write_bytes(NOISE)
        control = ("Package: sample\nVersion: 1\nArchitecture: all\nMaintainer: Larder\n"
                   "Description: a package to install through a node\n")
        (tree / "DEBIAN/control").write_text(control)
        self.output("dpkg-deb", "--build", "-Znone", "--root-owner-group", tree, "site/sample.deb")

        def facts(name):
            contents = (self.files / name).read_bytes()
            return hashlib.sha256(contents).hexdigest(), len(contents), name

        (self.files / "Packages").write_text(
            control + "SHA256: {}\nSize: {}\nFilename: {}\n".format(*facts("sample.deb")))
        (self.files / "Release").write_text(
            "Date: Mon, 01 Jan 2024 00:00:00 UTC\nSHA256:\n {} {} {}\n".format(*facts("Packages")))

    def install(self, root):
        """Every path that apt and dpkg read settings from or write to lies under `root`."""
        for name in ["etc/apt/apt.conf.d", "etc/apt/preferences.d", "var/lib/dpkg", "var/log/apt",
                     "var/lib/apt/lists/partial", "var/cache/apt/archives/partial"]:
            (root / name).mkdir(parents=True)
        (root / "var/lib/dpkg/status").touch()
        (root / "etc/apt/sources.list").write_text(f"deb [trusted=yes] {self.url}/ ./\n")
        (root / "apt.conf").write_text(f"""
            Dir "{root}";
            Dir::State::status "{root}/var/lib/dpkg/status";
            APT::Sandbox::User "root";
            Acquire::https::CaInfo "{self.certificate}";
            DPkg::Options {{ "--root={root}"; "--log={root}/dpkg.log"; "--force-not-root"; }};
            """)
        self.environment["APT_CONFIG"] = str(root / "apt.conf")
        self.output("apt-get", "update", "--error-on=any")
        self.output("apt-get", "install", "--yes", "sample")
        self.assertTrue((root / "noise.bin").read_bytes() == NOISE)

    def test_two_systems_install_one_download(self):
        self.publish()
        self.install(self.directory / "first")
        self.install(self.directory / "second")
        self.assertEqual(self.origin.asked["/sample.deb"], 1)


if __name__ == "__main__":
    unittest.main()
