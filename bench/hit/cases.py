"""What each case asks of a server, and the proof that the server did just that."""

import enum
import math
from dataclasses import dataclass
from pathlib import Path

import caches
import harness
from harness import KIB, MIB
from hit import load

FULL_STORE = 128 * MIB
# A store that never fills has this much for each second of load.
ROOM_PER_SECOND = 768 * MIB
PROBES = 100


class Kind(enum.Enum):
    """Cases of one kind share their servers."""
    HIT = enum.auto()
    THREADS = enum.auto()
    MISS = enum.auto()
    EVICT = enum.auto()
    DISK = enum.auto()


@dataclass(frozen=True)
class Case:
    title: str
    kind: Kind
    size: int
    # The least for the best peer's CPU over Larder's, or the most for two threads' over one's.
    target: float
    tls: str | None = None  # The protocol inside it.

    def suits(self, server: str) -> bool:
        if self.kind is Kind.THREADS:  # nginx shows what sharing a core with the client costs.
            return server in (caches.LARDER, caches.OTHER_LARDER, caches.NGINX)
        # Varnish has no TLS, and nginx cannot use sendfile under it.
        return not self.tls or server not in (caches.VARNISH, caches.NGINX_SENDFILE)

    def url(self, server: harness.Server) -> str:
        return f"{server.tls_url if self.tls else server.url}/1?size={self.size}"


CASES = {
    "hit-1k": Case("Hit, 1 KiB", Kind.HIT, KIB, 1.2),
    "hit-32k": Case("Hit, 32 KiB", Kind.HIT, 32 * KIB, 1.2),
    "hit-1m": Case("Hit, 1 MiB", Kind.HIT, MIB, 1.0),
    "tls-1k": Case("TLS hit, 1 KiB", Kind.HIT, KIB, 1.0, "http/1.1"),
    "tls-32k": Case("TLS hit, 32 KiB", Kind.HIT, 32 * KIB, 1.0, "http/1.1"),
    "h2-1k": Case("HTTP/2 hit, 1 KiB", Kind.HIT, KIB, 1.0, "h2"),
    "h2-32k": Case("HTTP/2 hit, 32 KiB", Kind.HIT, 32 * KIB, 1.0, "h2"),
    "miss-32k": Case("Miss, 32 KiB", Kind.MISS, 32 * KIB, 1.0),
    "miss-full": Case("Miss in a full cache, 32 KiB", Kind.EVICT, 32 * KIB, 1.0),
    "disk-32k": Case("Hit from disk, 32 KiB", Kind.DISK, 32 * KIB, 1.0),
    "threads": Case("Hit, 1 KiB", Kind.THREADS, KIB, 1.15),
}


@dataclass(frozen=True)
class Plan:
    build: Path
    recipes: dict[str, caches.Recipe]
    rounds: int
    seconds: int
    disk_memory: int

    @property
    def working_set(self) -> int:
        return 10 * self.disk_memory

    def store_and_ram(self, kind: Kind) -> tuple[int, int]:
        sizes = {Kind.MISS: ((self.rounds * self.seconds + 1) * ROOM_PER_SECOND, 64 * MIB),
                 Kind.EVICT: (FULL_STORE, 64 * MIB),
                 Kind.DISK: (max(self.working_set * 3 // 2, 256 * MIB), self.disk_memory // 4)}
        return sizes.get(kind, (256 * MIB, 64 * MIB))


@dataclass(frozen=True)
class Workload:
    case: Case
    origin: harness.Server
    plan: Plan

    def fetches(self) -> int:
        return self.origin.tally()["requests"]

    def ask_for_each(self, server: harness.Server, objects: range) -> int:
        """Asks for these objects, checks every byte, and gives how many reached the origin."""
        before = self.fetches()
        with harness.scratch(self.plan.build) as directory:
            trace = directory / "objects.tr"
            trace.write_text("".join(f"0 {n + 1} {self.case.size}\n" for n in objects))
            result = harness.larder_json(self.plan.build, "replay", trace, "--target", server.url,
                                         "--send-size", "--connections", 16)
        if result["errors"] > 0 or not result["complete"]:
            raise RuntimeError(f"filling {server.url} failed: {result['failures']}")
        return self.fetches() - before

    def store_working_set(self, server: harness.Server) -> None:
        """Some servers pass objects on without storing them while the disk is behind."""
        objects = range(self.plan.working_set // self.case.size)
        for attempt in range(6):
            self.ask_for_each(server, objects)
            sample = objects[attempt::41]
            if self.ask_for_each(server, sample) <= len(sample) / 300:
                return
        raise RuntimeError(f"{server.url} does not keep the working set")

    def warm(self, server: harness.Server) -> None:
        case = self.case
        if case.kind is Kind.DISK:
            self.store_working_set(server)
        elif case.kind is Kind.EVICT:
            self.ask_for_each(server, range(FULL_STORE // case.size * 5 // 4))
        elif case.kind is Kind.MISS:
            self.ask_for_each(server, range(1000))
        elif case.tls:
            while load.h2load(case.url(server), 0.3, case.tls).requests == 0:
                pass  # The machine stalled. A server that is not there raises instead.
        else:
            for _ in range(3):  # Traffic Server takes an object into RAM at its second hit.
                self.ask_for_each(server, range(1))

    def run(self, server: harness.Server, round_number: int) -> load.Result:
        case, url, seconds = self.case, self.case.url(server), self.plan.seconds
        before = self.fetches()
        if case.tls:
            result = load.h2load(url, seconds, case.tls)
        elif case.kind in (Kind.MISS, Kind.EVICT):
            result = load.wrk(url, seconds, "fresh", f"round{round_number}")
        elif case.kind is Kind.DISK:
            objects = self.plan.working_set // case.size
            result = load.wrk(url, seconds, "random", objects, round_number)
        else:
            result = load.wrk(url, seconds)
        if result.errors or not 0 < result.requests * case.size <= result.received:
            raise RuntimeError(f"requests for {url} failed or were cut short: {result}")
        fetched = self.fetches() - before
        least, most = {Kind.MISS: (1, math.inf), Kind.EVICT: (1, math.inf),
                       Kind.DISK: (0, 0.01)}.get(case.kind, (0, 0))
        if not least <= fetched / result.requests <= most:
            raise RuntimeError(f"{fetched} of {result.requests} requests for {url} reached the "
                               "origin, so this is not the case that was to be measured")
        return result

    def share_stored(self, server: harness.Server, round_number: int, requests: int) -> float:
        """Asks again for a sample of a round's misses. In a full cache, only of the latest."""
        first = max(2, requests - 1000) if self.case.kind is Kind.EVICT else 2
        # wrk never sends the first URL, and abandons the last ones.
        numbers = range(first, max(first + 1, requests - load.IN_FLIGHT))
        sample = numbers[::max(1, len(numbers) // PROBES)]
        before = self.fetches()
        for number in sample:
            harness.fetch(f"{self.case.url(server)}&round{round_number}={number}")
        return 1 - (self.fetches() - before) / len(sample)
