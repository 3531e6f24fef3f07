"""What the soak's clients do, and what they demand of each answer."""

import gzip
import http.client
import json
import random
import socket
import ssl
import struct
import subprocess
import threading
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path

import harness
from soak.origin import HOST, Object, Origin

OBJECTS = 5000
HTTP2_STREAMS = 8
CURL_TOO_LARGE = 63


class Wrong(Exception):
    pass


@dataclass
class Scene:
    """What all clients share."""
    node: harness.Server
    origin: Origin
    certificate: Path
    directory: Path
    purged: Counter[str] = field(default_factory=Counter)  # Changes whose purge was answered.
    removed: Counter[str] = field(default_factory=Counter)  # The same, without soft purges.
    done: Counter[str] = field(default_factory=Counter)
    errors: Counter[str] = field(default_factory=Counter)
    lock: threading.Lock = field(default_factory=threading.Lock)

    def oldest(self, asked: Object) -> int:
        """The oldest version that may be served from now on. A soft purge only makes it stale."""
        may_be_stale = "stale-while-revalidate" in asked.cache_control
        return asked.version(self.removed if may_be_stale else self.purged)

    def count(self, what: str) -> None:
        with self.lock:
            self.done[what] += 1

    def attempt(self, action: Callable[[], None]) -> bool:
        try:
            action()
            return True
        except Exception as error:  # Whatever it is, it must reach the verdict.
            with self.lock:
                self.errors[action.__name__] += 1
                if self.errors.total() <= 20:
                    print(f"Error in {action.__name__}: {error!r}")
            return False


def check(asked: Object, oldest: int, etag: str, body: bytes, part: slice = slice(None)) -> None:
    version = int(etag.split('"')[1].partition("-")[0])
    if version < oldest:
        raise Wrong(f"{asked.path} came as version {version}, which had been purged")
    if body != asked.body(version)[part]:
        raise Wrong(f"{asked.path} has wrong bytes")


class Client:
    def __init__(self, scene: Scene, seed: int, tls: bool = False) -> None:
        self.scene, self.tls = scene, tls
        self.random = random.Random(seed)
        patience = harness.PATIENCE_SECONDS
        self.connection = http.client.HTTPConnection(scene.node.url.removeprefix("http://"),
                                                     timeout=patience)
        if tls:
            self.connection = http.client.HTTPSConnection(
                scene.node.tls_url.removeprefix("https://"), timeout=patience,
                context=ssl.create_default_context(cafile=scene.certificate))

    def popular(self) -> Object:
        return Object(int(OBJECTS ** self.random.random()))

    def large(self) -> Object:
        return Object(100 * self.random.randrange(OBJECTS // 100) + 99)

    def send(self, asked: Object, fields: dict[str, str], method: str = "GET") -> None:
        self.connection.request(method, asked.path, headers={"Host": HOST, **fields})

    def ask(self, asked: Object, fields: dict[str, str], statuses: tuple[int, ...] = (200,),
            method: str = "GET") -> tuple[http.client.HTTPResponse, bytes]:
        self.send(asked, fields, method)
        response = self.connection.getresponse()
        body = response.read()
        if response.status not in statuses:
            raise Wrong(f"{asked.path} got {response.status}: {response.headers['Cache-Status']}")
        self.scene.count("TLS" if self.tls else "plain")
        return response, body

    def whole(self, asked: Object, fields: dict[str, str]) -> None:
        oldest = self.scene.oldest(asked)
        response, body = self.ask(asked, fields)
        if response.headers["Content-Encoding"] == "gzip":
            body = gzip.decompress(body)
            self.scene.count("gzip")
        check(asked, oldest, response.headers["ETag"], body)

    def get(self) -> None:
        self.whole(self.popular(), self.random.choice([{}, {"Accept-Encoding": "gzip"}]))

    def get_new(self) -> None:
        self.whole(Object(self.random.randrange(OBJECTS, 1 << 40)), {})

    def get_range(self) -> None:
        asked = self.large() if self.random.random() < 0.2 else self.popular()
        oldest = self.scene.oldest(asked)
        first, last = sorted(self.random.randrange(asked.size) for _ in range(2))
        response, body = self.ask(asked, {"Range": f"bytes={first}-{last}"}, (206,))
        check(asked, oldest, response.headers["ETag"], body, slice(first, last + 1))
        self.scene.count("range")

    def get_if_changed(self) -> None:
        asked = self.popular()
        held = self.scene.oldest(asked)
        response, body = self.ask(asked, {"If-None-Match": f'"{held}"'}, (200, 304))
        if response.status == 304:
            self.scene.count("304")
        else:
            check(asked, held, response.headers["ETag"], body)

    def abort(self) -> None:
        self.send(self.large(), {})
        peer = self.connection.sock
        if self.random.random() < 0.7:
            peer.recv(1000)
        peer.setsockopt(socket.SOL_SOCKET, socket.SO_LINGER, struct.pack("ii", 1, 0))  # A reset.
        self.connection.close()
        self.scene.count("aborted")

    def browse(self) -> None:
        actions = {self.get: 66, self.get_new: 12, self.get_range: 10, self.get_if_changed: 10,
                   self.abort: 1, self.connection.close: 1}
        [action] = self.random.choices(list(actions), list(actions.values()))
        if not self.scene.attempt(action):
            self.connection.close()

    def curl(self, *words: str) -> "subprocess.CompletedProcess[str]":
        command = ["curl", "--disable", "--silent", "--noproxy", "*", "--http2", "--compressed",
                   "--cacert", str(self.scene.certificate), "--header", f"Host: {HOST}",
                   "--max-time", str(harness.PATIENCE_SECONDS), *words]
        return subprocess.run(command, cwd=self.scene.directory, capture_output=True, text=True,
                              check=False)

    def get_over_http2(self) -> None:
        oldest = {each: self.scene.oldest(each)
                  for each in (self.popular() for _ in range(HTTP2_STREAMS))}
        asked = list(oldest)
        result = self.curl(
            "--parallel", "--header", f"Accept-Encoding: {self.random.choice(['br', 'zstd'])}",
            "--write-out", "%{urlnum}|%{http_version} %{http_code}|%header{etag}|"
            "%header{content-encoding}\n",
            *(word for index, each in enumerate(asked)
              for word in ("--output", f"body-{index}", self.scene.node.tls_url + each.path)))
        answers = [line.split("|") for line in result.stdout.splitlines()]
        if result.returncode != 0 or [answer[1] for answer in answers] != ["2 200"] * len(asked):
            raise Wrong(f"curl ended with {result.returncode}: {result.stdout}")
        for index, _, etag, coding in answers:
            each = asked[int(index)]
            check(each, oldest[each], etag, (self.scene.directory / f"body-{index}").read_bytes())
            self.scene.count("HTTP/2")
            if coding:
                self.scene.count(coding)

    def abort_over_http2(self) -> None:
        result = self.curl("--max-filesize", "1000", "--output", "body-aborted",
                           self.scene.node.tls_url + self.large().path)
        if result.returncode != CURL_TOO_LARGE:
            raise Wrong(f"curl ended with {result.returncode}")
        self.scene.count("aborted HTTP/2")

    def browse_over_http2(self) -> None:
        aborts = self.random.random() < 0.2
        self.scene.attempt(self.abort_over_http2 if aborts else self.get_over_http2)


class Publisher(Client):
    """Changes objects at the origin, and purges them in each way in turn."""

    WAYS = [("url", False), ("prefix", False), ("tag", False), ("url", True), ("prefix", True),
            ("tag", True), ("PURGE", False)]
    turn = 0

    def purge(self) -> None:
        kind, soft = self.WAYS[self.turn % len(self.WAYS)]
        self.turn += 1
        changed = self.popular()
        scope = changed.scopes["url" if kind == "PURGE" else kind]
        self.scene.origin.changes[scope] += 1
        if kind == "PURGE":
            self.ask(changed, {}, method="PURGE")
        else:
            harness.DIRECT.open(f"{self.scene.node.admin_url}/purge",
                                json.dumps({kind: scope, "soft": soft}).encode(),
                                harness.PATIENCE_SECONDS).close()
        self.scene.purged[scope] = self.scene.origin.changes[scope]
        if not soft:
            self.scene.removed[scope] = self.scene.purged[scope]
        self.scene.count("PURGE" if kind == "PURGE" else f"{'soft ' * soft}purge by {kind}")
        self.whole(changed, {})

    def publish(self) -> None:
        self.scene.attempt(self.purge)
        self.connection.close()
