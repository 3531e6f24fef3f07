"""Bytes fetched from the origin by Larder, nginx, Varnish and Traffic Server on a real trace.

Each cache has an origin of its own, which does the counting, and the same space, which is measured
throughout. Sizes are scaled down alike for all, and every byte is checked. The stores are in
memory where there is room, so that no cache drops writes for a disk that cannot keep the pace.
"""

import argparse
import concurrent.futures
import contextlib
import functools
import json
import os
import shutil
import statistics
import subprocess
import threading
import time
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import caches
import harness
from harness import MIB

TARGET_SAVING = 0.10
FOOTPRINT_TOLERANCE = 0.03
SAMPLE_SECONDS = 5
LEAST_MIB = 128  # Traffic Server's.
# The request for an object at which nginx stores it. The best value depends on the cache's size.
NGINX_MIN_USES = {caches.NGINX: 1, **{f"nginx-min-uses-{uses}": uses for uses in range(2, 9)}}
TRAFFIC_SERVER_EVACUATING = "trafficserver-evacuate"
TITLES = {
    caches.LARDER: "Larder",
    **{name: f"nginx, `proxy_cache_min_uses {uses}`" for name, uses in NGINX_MIN_USES.items()},
    caches.VARNISH: "Varnish",
    caches.TRAFFIC_SERVER: "Traffic Server",
    TRAFFIC_SERVER_EVACUATING: "Traffic Server, `hit_evacuate_percent 25`",
}

USUAL = [caches.LARDER, "nginx-min-uses-2", "nginx-min-uses-4", caches.VARNISH,
         TRAFFIC_SERVER_EVACUATING]
CORES = sorted(os.sched_getaffinity(0))


class Metronome:
    """Feeds the cache of configs/nginx-metronome.conf faster than nginx empties it."""

    BEATS_PER_SECOND = 11
    HEAD_START = 500
    FIRST_SLEEP_SECONDS = 10

    def __init__(self) -> None:
        [self.address] = harness.free_addresses(1)
        self.started = time.monotonic()
        self.beats = 0

    def nginx(self, min_uses: int, setup: caches.Setup, place: caches.Place) -> caches.Command:
        caches.fill_in("nginx-metronome.conf", place.directory, address=self.address)
        # Files that are held open take space that cannot be seen.
        return caches.nginx(setup, place, sendfile="on", open_files="off",
                            more=f"proxy_cache_min_uses {min_uses}; include nginx-metronome.conf;")

    def start(self) -> None:
        self.wind()
        time.sleep(self.FIRST_SLEEP_SECONDS)

    def wind(self) -> None:
        due = self.HEAD_START + self.BEATS_PER_SECOND * (time.monotonic() - self.started)
        while self.beats < due:
            self.beats += 1
            harness.fetch(f"http://{self.address}/beat/{self.beats}")


def recipe_for(name: str, arguments: argparse.Namespace, metronome: Metronome) -> caches.Recipe:
    recipes: dict[str, caches.Recipe] = {
        **caches.PEERS,
        caches.LARDER: functools.partial(caches.larder, arguments.build.resolve() / "larder",
                                         max_objects=arguments.max_objects),
        **{each: functools.partial(metronome.nginx, uses) for each, uses in NGINX_MIN_USES.items()},
        # By default a hit counts only once in two seconds, which are hours of the trace.
        caches.VARNISH: functools.partial(caches.varnish, more=["lru_interval=0"]),
        TRAFFIC_SERVER_EVACUATING: functools.partial(
            caches.traffic_server, more="CONFIG proxy.config.cache.hit_evacuate_percent INT 25"),
    }
    return recipes[name]


def file_bytes(directory: Path) -> int:
    """The blocks that are allocated to files."""
    total = 0
    for parent, _, names in os.walk(directory):
        for name in names:
            with contextlib.suppress(FileNotFoundError):
                total += 512 * os.stat(os.path.join(parent, name)).st_blocks
    return total


def footprint(name: str, directory: Path) -> int:
    if name != caches.VARNISH:
        return file_bytes(directory / "cache")
    command = [harness.program("varnishstat"), "-n", str(directory / "work"), "-j",
               "-f", "SMA.*.g_bytes"]
    counters = json.loads(subprocess.run(command, check=True, capture_output=True).stdout)
    return sum(counter["value"] for counter in counters["counters"].values())


@dataclass(frozen=True)
class Result:
    requests: int
    requested_bytes: int
    origin_requests: int
    origin_bytes: int
    footprints: list[int]

    @property
    def footprint(self) -> float:
        return statistics.median(self.footprints)


@contextlib.contextmanager
def replaying(arguments: argparse.Namespace, url: str,
              core: int) -> Iterator["subprocess.Popen[str]"]:
    words = [*harness.pinned(core), arguments.build / "larder", "replay", arguments.trace,
             "--target", url, "--send-size", "--scale", 1 / arguments.shrink,
             "--connections", arguments.connections, "--format", "json",
             *(["--limit", arguments.limit] if arguments.limit else [])]
    with subprocess.Popen(list(map(str, words)), text=True, stdout=subprocess.PIPE,
                          stderr=subprocess.PIPE) as replay:
        try:
            yield replay
        finally:
            replay.kill()


def measure(name: str, arguments: argparse.Namespace, stop: threading.Event) -> Result:
    size, metronome = arguments.size * MIB, Metronome()
    is_nginx = name in NGINX_MIN_USES
    # Client, cache and origin take turns on one core, which costs less than waking each other.
    core = CORES[arguments.servers.index(name) % len(CORES)]
    with contextlib.ExitStack() as stack:
        directory = stack.enter_context(harness.scratch(arguments.stores))
        origin = stack.enter_context(harness.origin(arguments.build, core=core))
        server = stack.enter_context(caches.running(
            recipe_for(name, arguments, metronome),
            caches.Setup(origin.url, size, ram=size // 2, cores=[core]), directory))
        if is_nginx:
            metronome.start()
        replay = stack.enter_context(replaying(arguments, server.url, core))
        footprints = []
        while replay.poll() is None:
            if is_nginx:
                metronome.wind()
            if stop.wait(SAMPLE_SECONDS):
                raise concurrent.futures.CancelledError
            footprints.append(footprint(name, directory))
        output, complaints = replay.communicate()
        if replay.returncode != 0:
            raise RuntimeError(f"the replay through {name} failed:\n{complaints}{output}")
        seen, tally = json.loads(output), origin.tally()
    print(f"{name}: {tally['bytes']:,} bytes from the origin, in {seen['seconds']:.0f} s")
    return Result(seen["requests"], seen["bytes"], tally["requests"], tally["bytes"], footprints)


def measure_all(arguments: argparse.Namespace) -> dict[str, Result]:
    stop = threading.Event()
    with concurrent.futures.ThreadPoolExecutor(arguments.jobs) as pool:
        try:
            runs = {name: pool.submit(measure, name, arguments, stop) for name in arguments.servers}
            return {name: run.result() for name, run in runs.items()}
        finally:
            stop.set()
            pool.shutdown(cancel_futures=True)


def report(results: dict[str, Result]) -> None:
    ours = results.get(caches.LARDER)
    savings = {name: 1 - ours.origin_bytes / theirs.origin_bytes
               for name, theirs in results.items() if ours and theirs is not ours}
    harness.print_markdown(
        ["Cache", "Footprint, MiB: median (most)", "Origin requests", "Origin MiB",
         "Byte miss ratio", "Larder fetches less by"],
        [[TITLES[name], f"{each.footprint / MIB:.1f} ({max(each.footprints) / MIB:.1f})",
          f"{each.origin_requests:,}", f"{each.origin_bytes / MIB:,.0f}",
          f"{each.origin_bytes / each.requested_bytes:.4f}",
          f"{savings[name]:.1%}" if name in savings else ""] for name, each in results.items()])
    if not ours or not savings:
        return
    unequal = [name for name, each in results.items()
               if abs(each.footprint / ours.footprint - 1) > FOOTPRINT_TOLERANCE]
    short = [name for name, saving in savings.items() if saving < TARGET_SAVING]
    outcome = harness.verdict(not short) + (f" against {', '.join(short)}" if short else "")
    if unequal:
        outcome = f"not comparable, since the footprint differs for {', '.join(unequal)}"
    print(f"\nTarget: at least {TARGET_SAVING:.0%} fewer origin bytes than every peer: {outcome}")


def parse() -> argparse.Namespace:
    parser = harness.options(__doc__)
    parser.add_argument("--name", default="cran-cdn-2014", help="of the trace (%(default)s)")
    parser.add_argument("--shrink", type=int, default=32, metavar="N",
                        help="divide the trace's sizes by this (default 32)")
    parser.add_argument("--size", type=int, default=LEAST_MIB, metavar="MIB",
                        help=f"of each cache (default {LEAST_MIB}, Traffic Server's least)")
    parser.add_argument("--max-objects", type=int, default=0, metavar="N",
                        help="Larder's store.max_objects (default: no limit)")
    parser.add_argument("--limit", type=int, metavar="N", help="only the first N requests")
    parser.add_argument("--servers", nargs="+", choices=TITLES, default=USUAL,
                        metavar="NAME", help=f"of {', '.join(TITLES)} (default {' '.join(USUAL)})")
    parser.add_argument("--connections", type=int, default=64, help="default 64")
    parser.add_argument("--jobs", type=int, default=len(CORES),
                        help="caches at once (default: one for each core)")
    arguments = parser.parse_args()
    if min(arguments.shrink, arguments.connections, arguments.jobs) < 1:
        parser.error("--shrink, --connections and --jobs must be at least 1")
    if arguments.size < LEAST_MIB:
        parser.error(f"--size must be at least {LEAST_MIB}: raise it, and lower --shrink")
    arguments.servers = caches.installed(arguments.servers)
    return arguments


def main() -> int:
    arguments = parse()
    arguments.trace = harness.find_trace(arguments.traces, arguments.name)
    if not arguments.trace:
        return 0
    needed = 2 * arguments.jobs * arguments.size * MIB
    has_room = caches.MEMORY.is_dir() and shutil.disk_usage(caches.MEMORY).free > needed
    arguments.stores = caches.MEMORY if has_room else arguments.build
    results = measure_all(arguments)
    first = next(iter(results.values()))
    print(f"\n{arguments.name} with sizes divided by {arguments.shrink}: {first.requests:,} "
          f"requests for {first.requested_bytes / MIB:,.0f} MiB\n")
    report(results)
    return 0


if __name__ == "__main__":
    harness.run(main)
