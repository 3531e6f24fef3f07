"""Real nodes in front of a scripted origin. LARDER names the binary."""

import http.client
import http.server
import json
import os
import socket
import subprocess
import tempfile
import threading
import time
import unittest
from pathlib import Path

PATIENCE = 120
HOST = "site.example"
SECRET = "a-secret-for-the-members"
MARKUP = "<img/src=x/onerror=alert(1)>\"'&amp;</code><script>alert(2)</script>"
TAG = "<b/onclick=alert(3)>tag</b>"


def eventually(read, is_good=bool, pause=0.1):
    """Gives what `read` returns, once that is good."""
    deadline = time.monotonic() + PATIENCE
    while not is_good(value := read()):
        if time.monotonic() > deadline:
            raise AssertionError(f"still {value!r}")
        time.sleep(pause)
    return value


def unused_address(test):
    """Bound, so that no other test draws it, but refusing connections until a node listens."""
    holder = test.enterContext(socket.socket())
    holder.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
    holder.bind(("127.0.0.1", 0))
    return f"127.0.0.1:{holder.getsockname()[1]}"


def ask(address, target, headers):
    connection = http.client.HTTPConnection(address, timeout=PATIENCE)
    try:
        connection.request("GET", target, headers=headers)
        response = connection.getresponse()
        return response, response.read().decode()
    finally:
        connection.close()


class Origin(http.server.BaseHTTPRequestHandler):
    protocol_version = "HTTP/1.1"

    def log_message(self, *_):
        pass

    def do_GET(self):
        body = b"x" * (3072 if self.path.startswith("/large") else 1024)
        self.send_response(200)
        self.send_header("Cache-Control", "private" if self.path == "/private" else "max-age=3600")
        self.send_header("Content-Length", str(len(body)))
        self.send_header("ETag", '"1"')
        self.send_header("Surrogate-Key", f"plain {TAG}")
        self.send_header("X-Note", MARKUP)
        self.end_headers()
        self.wfile.write(body)


class Node:
    def __init__(self, test, settings, binary=None):
        self.binary = binary or os.environ["LARDER"]
        self.test = test
        self.directory = Path(test.enterContext(tempfile.TemporaryDirectory()))
        self.admin = unused_address(test)
        self.settings = {"listen": [unused_address(test)], "threads": 1,
                         "store": {"path": "store", "size": "32MiB", "ram": "16MiB"}, **settings}
        self.settings["admin"] = {"address": self.admin, **settings.get("admin", {})}
        self.address = self.settings["listen"][0]
        self.start()

    def write_settings(self):
        (self.directory / "larder.yaml").write_text(json.dumps(self.settings))

    def start(self):
        self.write_settings()
        log = self.directory / "log"
        with log.open("w") as stream:
            self.process = self.test.enterContext(subprocess.Popen(
                [self.binary, "serve", "--config", "larder.yaml"], cwd=self.directory,
                env={}, stderr=stream))
        self.test.addCleanup(self.process.kill)
        eventually(lambda: "admin on" in log.read_text() or self.process.poll() is not None)
        self.test.assertIsNone(self.process.poll(), log.read_text())

    def kill(self):
        self.process.kill()
        self.process.wait()

    def hits(self, target):
        response, _ = ask(self.address, target, {"Host": HOST})
        return "; hit" in response.headers["Cache-Status"]

    def read(self, target):
        token = self.settings["admin"].get("token", "")
        response, body = ask(self.admin, target, {"Authorization": f"Bearer {token}"})
        self.test.assertEqual(response.status, 200, body)
        return body


class WithNodes(unittest.TestCase):
    def setUp(self):
        origin = http.server.ThreadingHTTPServer(("127.0.0.1", 0), Origin)
        origin.handle_error = lambda *_: None  # Nodes are killed with their connections open.
        threading.Thread(target=origin.serve_forever, args=[0.05], daemon=True).start()
        self.addCleanup(origin.server_close)
        self.addCleanup(origin.shutdown)
        self.origin = f"http://127.0.0.1:{origin.server_port}"

    def start_node(self, **settings):
        return Node(self, {"routes": [{"name": "www", "origin": self.origin}], **settings})

    def start_member(self, address, peers, **settings):
        cluster = {"self": address, "peers": peers, "secret": SECRET}
        return self.start_node(listen=[address], cluster=cluster, **settings)

    def start_member_without_its_etcd(self, **settings):
        cluster = {"etcd": f"http://{unused_address(self)}", "secret": SECRET}
        return self.start_node(cluster=cluster, **settings)
