"""etcd, the nodes, and the clients that check what the nodes serve."""

import collections
import http.client
import http.server
import json
import signal
import subprocess
import threading
import time
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import harness
from failover.network import Network, Port

PAGES_HOST = "pages.test"
FORMS_HOST = "forms.test"  # Its pages are never purged, only invalidated by a POST.


def wait_until(condition: Callable[[], object], what: str) -> None:
    deadline = time.monotonic() + harness.PATIENCE_SECONDS
    while not condition():
        if time.monotonic() > deadline:
            raise RuntimeError(f"this never came true: {what}")
        time.sleep(0.05)


def ask(port: Port, target: str, host: str | None = None, post: object = None) -> tuple[int, bytes]:
    connection = http.client.HTTPConnection(port.address, timeout=harness.PATIENCE_SECONDS)
    try:
        connection.request("GET" if post is None else "POST", target,
                           None if post is None else json.dumps(post),
                           {"Host": host or port.address})
        response = connection.getresponse()
        return response.status, response.read()
    finally:
        connection.close()


class Daemon:
    """A server that can be killed, and started again."""

    def __init__(self, command: Sequence[object], log: Path, ready_url: str) -> None:
        self.command, self.log, self.ready_url = list(map(str, command)), log, ready_url
        self.process: subprocess.Popen[bytes] | None = None

    def start(self) -> None:
        with self.log.open("ab") as log:
            self.process = process = subprocess.Popen(self.command, stdout=log, stderr=log)
        wait_until(lambda: process.poll() is not None or harness.answers(self.ready_url),
                   f"{self.log.stem} starts")
        if process.poll() is not None:
            raise RuntimeError(f"{self.log.stem} did not start: {self.log.read_text()}")

    def kill(self) -> None:
        if self.process:
            self.process.kill()
            self.process.wait()


class Etcd(Daemon):
    def __init__(self, directory: Path) -> None:
        self.port, self.peer_port = Port(), Port()
        url, peer_url = self.port.url, self.peer_port.url
        super().__init__(
            ["etcd", "--data-dir", directory / "etcd", "--listen-client-urls", url,
             "--advertise-client-urls", url, "--listen-peer-urls", peer_url,
             "--initial-advertise-peer-urls", peer_url, "--initial-cluster", f"default={peer_url}",
             "--heartbeat-interval", 20, "--election-timeout", 100],
            directory / "etcd.log", f"{url}/health")


class Node(Daemon):
    """Clients reach it directly, and the other nodes through a relay."""

    def __init__(self, larder: Path, stem: Path, network: Network, config: dict[str, Any]) -> None:
        self.port, self.admin = Port(), Port()
        self.name = network.relay(self.port).address
        file = stem.with_suffix(".yaml")
        file.write_text(json.dumps(config | {
            "listen": [self.port.address], "admin": {"address": self.admin.address},
            "store": config["store"] | {"path": str(stem)},
            "cluster": config["cluster"] | {"self": self.name}}))
        super().__init__([larder, "serve", "--config", file], stem.with_suffix(".log"),
                         f"{self.admin.url}/healthz")

    def status(self) -> dict[str, Any]:
        return dict(json.loads(ask(self.admin, "/cluster")[1]))


class Replay(threading.Thread):
    """Runs `larder replay` again and again, until it is told to finish."""

    def __init__(self, command: Sequence[object], nodes: Sequence[Node]) -> None:
        super().__init__(daemon=True)
        targets = ",".join(node.port.url for node in nodes)
        self.command = [*map(str, command), "--target", targets, "--host", "trace.test",
                        "--timeout", "120s", "--format", "json"]
        self.process: subprocess.Popen[bytes] | None = None
        self.results: list[dict[str, Any]] = []
        self.finishing = False
        self.start()

    def run(self) -> None:
        while not self.finishing:
            self.process = subprocess.Popen(self.command, stdout=subprocess.PIPE)
            self.results.append(json.loads(self.process.communicate()[0] or "{}"))
            if not self.results[-1].get("complete"):
                break

    def finish(self) -> None:
        """Lets the pass that is under way come to its end."""
        self.finishing = True
        self.join()

    def abort(self) -> None:
        self.finishing = True
        if self.process:
            self.process.send_signal(signal.SIGKILL)


class Pages:
    """An origin whose pages change and are purged, and readers that watch for an old version."""

    COUNT = 12

    def __init__(self) -> None:
        self.version = 1
        self.purged_below = 1
        self.tally: collections.Counter[str] = collections.Counter()
        self.lock = threading.Lock()
        pages = self

        class Handler(http.server.BaseHTTPRequestHandler):
            def do_GET(self) -> None:
                body = str(pages.version).encode()
                self.send_response(200)
                self.send_header("Cache-Control", "max-age=3600, stale-while-revalidate=3600")
                self.send_header("Surrogate-Key", self.headers["Host"].removesuffix(".test"))
                self.send_header("Content-Length", str(len(body)))
                self.end_headers()
                self.wfile.write(body)

            def do_POST(self) -> None:
                self.rfile.read(int(self.headers["Content-Length"]))
                self.do_GET()

            def log_message(self, format: str, *arguments: Any) -> None:
                pass

        server = http.server.ThreadingHTTPServer(("127.0.0.1", 0), Handler)
        server.socket.listen(256)
        self.url = f"http://127.0.0.1:{server.server_port}"
        threading.Thread(target=server.serve_forever, daemon=True).start()

    def read(self, nodes: Sequence[Node]) -> None:
        """Every page through each of them, side by side."""
        readers = [threading.Thread(target=self._read, args=(node, page))
                   for node in nodes for page in range(self.COUNT)]
        for reader in readers:
            reader.start()
        for reader in readers:
            reader.join()

    def _read(self, node: Node, page: int) -> None:
        oldest = self.purged_below
        try:
            status, body = ask(node.port, f"/{page}", PAGES_HOST)
        except (OSError, http.client.HTTPException) as error:
            status, body = 0, repr(error).encode()
        outcome = "failed" if status != 200 else "old" if int(body) < oldest else "right"
        if outcome != "right":
            print(f"{node.log.stem}, page {page}, version {oldest}: {status} {body!r}")
        with self.lock:
            self.tally[outcome] += 1

    def forms(self, node: Node, post: object = None) -> set[int]:
        """The versions that it answers with."""
        return {int(ask(node.port, f"/{page}", FORMS_HOST, post)[1]) for page in range(self.COUNT)}

    def change(self, node: Node, purge: dict[str, str]) -> dict[str, Any]:
        """Gives the purge's answer."""
        self.version += 1
        answer = dict(json.loads(ask(node.admin, "/purge", post=purge)[1]))
        self.purged_below = self.version
        return answer
