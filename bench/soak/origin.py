"""An origin whose objects have tags, change, expire and compress, as `larder origin`'s do not."""

import contextlib
import http.server
import random
import re
import threading
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass

from harness import KIB, MIB

HOST = "soak.test"
PREFIXES, TAGS = 53, 47
NOISE = random.Random(0).randbytes(4 * MIB)
TEXT = NOISE[:MIB].hex().encode()


@dataclass(frozen=True)
class Object:
    """All about it follows from its number."""
    number: int

    @property
    def prefix(self) -> str:
        return f"/{self.number % PREFIXES}/"

    @property
    def path(self) -> str:
        return f"{self.prefix}{self.number}"

    @property
    def scopes(self) -> dict[str, str]:
        """What reaches it, for each kind of purge."""
        return {"url": f"http://{HOST}{self.path}", "prefix": f"http://{HOST}{self.prefix}",
                "tag": f"tag-{self.number % TAGS}"}

    @property
    def is_large(self) -> bool:
        return self.number % 100 == 99

    @property
    def is_text(self) -> bool:
        return self.number % 4 == 0

    @property
    def size(self) -> int:
        draw = random.Random(self.number).uniform
        return int(draw(1.5, 3) * MIB if self.is_large else 2 ** draw(-3, 8) * KIB)

    @property
    def cache_control(self) -> str:
        return {1: "max-age=1", 2: "max-age=1, stale-while-revalidate=600", 3: "no-store",
                5: "no-cache"}.get(self.number % 11, "max-age=86400")

    def version(self, changes: Counter[str]) -> int:
        # A change between two slices rightly breaks a transfer, so large objects have none.
        return 0 if self.is_large else sum(changes[scope] for scope in self.scopes.values())

    def body(self, version: int) -> bytes:
        label = f"{self.number} {version}\n".encode()
        start = random.Random(label).randrange(MIB)
        return label + (TEXT if self.is_text else NOISE)[start:start + self.size - len(label)]


class Origin(http.server.ThreadingHTTPServer):
    request_queue_size = 128

    def __init__(self) -> None:
        super().__init__(("127.0.0.1", 0), Handler)
        self.url = f"http://127.0.0.1:{self.server_port}"
        self.changes: Counter[str] = Counter()  # By scope.


class Handler(http.server.BaseHTTPRequestHandler):
    protocol_version = "HTTP/1.1"
    disable_nagle_algorithm = True
    server: Origin

    def handle(self) -> None:
        with contextlib.suppress(ConnectionError):  # The node may give up a fetch.
            super().handle()

    def log_message(self, format: str, *args: object) -> None:
        pass

    def do_GET(self) -> None:
        asked = Object(int(self.path.rpartition("/")[2]))
        version = asked.version(self.server.changes)
        etag, body = f'"{version}"', asked.body(version)
        fields = {"ETag": etag, "Cache-Control": asked.cache_control, "Accept-Ranges": "bytes",
                  "Surrogate-Key": asked.scopes["tag"],
                  "Content-Type": "text/plain" if asked.is_text else "application/octet-stream"}
        span = re.fullmatch(r"bytes=(\d+)-(\d*)", self.headers.get("Range", ""))
        if etag in self.headers.get("If-None-Match", ""):
            self.answer(304, fields, b"")
        elif span and self.headers.get("If-Range", etag) == etag:
            first, last = int(span[1]), min(int(span[2] or len(body)), len(body) - 1)
            fields["Content-Range"] = f"bytes {first}-{last}/{len(body)}"
            self.answer(206, fields, body[first:last + 1])
        else:
            self.answer(200, fields, body)

    def answer(self, status: int, fields: dict[str, str], body: bytes) -> None:
        self.send_response(status)
        for name, value in fields.items():
            self.send_header(name, value)
        if status != 304:
            self.send_header("Content-Length", str(len(body)))
        self.end_headers()
        self.wfile.write(body)


@contextlib.contextmanager
def running() -> Iterator[Origin]:
    with Origin() as origin:
        threading.Thread(target=origin.serve_forever, daemon=True).start()
        try:
            yield origin
        finally:
            origin.shutdown()
