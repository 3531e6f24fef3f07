"""A node with a TLS listener, in front of a small web site."""

import base64
import collections
import functools
import hashlib
import http.server
import json
import os
import queue
import signal
import subprocess
import tempfile
import threading
import unittest
from pathlib import Path

PATIENCE = 200


class Site(http.server.SimpleHTTPRequestHandler):
    """Files, and a few paths that do something."""

    protocol_version = "HTTP/1.1"

    def log_message(self, *_):
        pass

    def begin(self, status, **fields):
        self.send_response(status)
        for name, value in fields.items():
            self.send_header(name.replace("_", "-"), value)
        self.end_headers()

    def do_GET(self):
        self.server.asked[self.path] += 1
        if self.path == "/events":
            self.begin(200, Content_Type="text/event-stream", Connection="close")
            self.wfile.write(b"data: first\n\n")
            self.server.go_on.wait(PATIENCE)
            self.wfile.write(b"data: second\n\n")
        elif self.path == "/socket":
            # RFC 6455, section 1.3.
            key = self.headers["Sec-WebSocket-Key"] + "258EAFA5-E914-47DA-95CA-C5AB0DC85B11"
            accept = base64.b64encode(hashlib.sha1(key.encode()).digest()).decode()
            self.begin(101, Upgrade="websocket", Connection="Upgrade", Sec_WebSocket_Accept=accept)
            self.wfile.write(b"\x81\x05hello")
            self.close_connection = True
        elif self.path == "/cut":
            self.begin(200, Transfer_Encoding="chunked", Connection="close")
            self.wfile.write(b"4\r\nhalf\r\n")
        else:
            super().do_GET()

    def do_POST(self):
        body = self.rfile.read(int(self.headers["Content-Length"]))
        self.begin(200, Content_Length=str(len(body)))
        self.wfile.write(body)
        self.server.posts.put((self.path, self.headers, body))


class Stage(unittest.TestCase):
    def setUp(self):
        self.directory = Path(self.enterContext(tempfile.TemporaryDirectory()))
        # No proxy or other setting of whoever runs the tests may reach the clients.
        self.environment = {"PATH": os.environ["PATH"] + ":/usr/sbin:/sbin",
                            "HOME": str(self.directory)}
        self.files = self.directory / "site"
        self.files.mkdir()
        self.origin = http.server.ThreadingHTTPServer(
            ("127.0.0.1", 0), functools.partial(Site, directory=self.files))
        self.origin.socket.listen(256)
        self.origin.asked = collections.Counter()
        self.origin.posts = queue.Queue()
        self.origin.go_on = threading.Event()
        threading.Thread(target=self.origin.serve_forever, daemon=True).start()
        self.addCleanup(self.origin.server_close)
        self.addCleanup(self.origin.shutdown)

        self.certificate = self.directory / "certificate.pem"
        self.output("openssl", "req", "-x509", "-newkey", "ec", "-pkeyopt",
                    "ec_paramgen_curve:P-256", "-nodes", "-subj", "/CN=Larder test", "-addext",
                    "subjectAltName=IP:127.0.0.1", "-keyout", "key.pem", "-out", self.certificate)
        (self.directory / "larder.yaml").write_text(json.dumps({
            "listen": [{"address": "127.0.0.1:0", "tls": True}],
            "certificates": [{"certificate": "certificate.pem", "key": "key.pem"}],
            "admin": {"address": "127.0.0.1:0"},
            "store": {"path": "store", "size": "128MiB", "ram": "32MiB"},
            "threads": 2,
            "routes": [{"origin": f"http://127.0.0.1:{self.origin.server_port}",
                        "default_ttl": "1h"}]}))
        self.node = self.start(os.environ["LARDER"], "serve", "--config", "larder.yaml",
                               stderr=subprocess.PIPE)
        self.url = self.logged("listening on ").split()[-1]

    def tearDown(self):
        self.origin.go_on.set()
        self.assertIn(self.node.poll(), (None, 0))

    def logged(self, text):
        """Waits for the node to log a line that holds this text."""
        lines = []
        for line in self.node.stderr:
            lines.append(line.decode())
            if text in lines[-1]:
                return lines[-1]
        self.fail("The node ended:\n" + "".join(lines))

    def start(self, *command, **streams):
        """The process, and all that it starts, ends with the test."""
        process = self.enterContext(subprocess.Popen(
            command, cwd=self.directory, env=self.environment, start_new_session=True, **streams))
        self.addCleanup(lambda: process.poll() is None and os.killpg(process.pid, signal.SIGKILL))
        return process

    def output(self, *command, exit_code=0):
        done = subprocess.run(command, cwd=self.directory, env=self.environment, text=True,
                              capture_output=True, timeout=PATIENCE)
        self.assertEqual(done.returncode, exit_code, done.stdout + done.stderr)
        return done.stdout
