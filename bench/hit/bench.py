"""CPU per request for hits and misses, beside nginx.

The server has one core, and wrk (one thread, 64 connections) and the origin have another. Each
round starts every server afresh, in turn, so that drift in the machine falls on all alike. wrk
saturates first, which is why the figure is CPU time per request and not requests per second.

A hit case asks for one object again and again. A miss case never repeats a URL, and overflows the
cache. Larder has its default policy, checksums and metrics; neither server writes an access log.
nginx runs with sendfile on and off, and the better median counts.
"""

import argparse
import contextlib
import json
import os
import shutil
import statistics
import string
import subprocess
import time
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import harness

HERE = Path(__file__).resolve().parent
CORES = sorted(os.sched_getaffinity(0))
SERVER_CORE, CLIENT_CORE = CORES[0], CORES[-1]
CONNECTIONS = 64
CACHE_SIZE = "256m"
LARDER = "larder"
NGINX = {"nginx, sendfile on": "on", "nginx, sendfile off": "off"}


@dataclass(frozen=True)
class Case:
    size: str
    misses: bool
    target: float  # nginx's CPU per request over Larder's.


CASES = {
    "hit-1k": Case("1KiB", False, 1.2),
    "hit-32k": Case("32KiB", False, 1.2),
    "hit-1m": Case("1MiB", False, 1.0),
    "miss-32k": Case("32KiB", True, 1.0),
}


@dataclass(frozen=True)
class Sample:
    cpu_us: float
    per_second: float
    p99_ms: float


@contextlib.contextmanager
def nginx(build: Path, origin_url: str, sendfile: str) -> Iterator[harness.Server]:
    [listen] = harness.free_addresses(1)
    settings = string.Template((HERE / "nginx.conf").read_text(encoding="utf-8")).substitute(
        user="user root;" if os.geteuid() == 0 else "",  # Workers must reach the directory.
        sendfile=sendfile, size=CACHE_SIZE, listen=listen,
        origin=origin_url.removeprefix("http://"))
    with harness.scratch(build) as directory:
        (directory / "nginx.conf").write_text(settings, encoding="utf-8")
        command = [*harness.pinned(SERVER_CORE), shutil.which("nginx") or "/usr/sbin/nginx",
                   "-p", directory, "-c", "nginx.conf", "-e", "stderr"]
        with harness.serving(command, f"http://{listen}/_origin/tally") as process:
            yield harness.Server(process, f"http://{listen}")


def start(name: str, build: Path,
          origin_url: str) -> contextlib.AbstractContextManager[harness.Server]:
    if name in NGINX:
        return nginx(build, origin_url, NGINX[name])
    return harness.node(build, origin_url, "--threads", 1, "--size", CACHE_SIZE, core=SERVER_CORE)


def load(url: str, seconds: int, fresh_urls: str | None) -> dict[str, float]:
    command = [*harness.pinned(CLIENT_CORE), "wrk", "--threads", "1",
               "--connections", str(CONNECTIONS), "--duration", f"{seconds}s", "--timeout", "30s",
               "--script", str(HERE / "load.lua"), url, *([fresh_urls] if fresh_urls else [])]
    output = subprocess.run(command, check=True, stdout=subprocess.PIPE, text=True).stdout
    result = dict(json.loads(output.splitlines()[-1]))
    if result["errors"] > 0 or result["requests"] == 0:
        raise RuntimeError(f"requests to {url} failed:\n{output}")
    return result


def measure(case: Case, server: harness.Server, origin: harness.Server, seconds: int) -> Sample:
    url = f"{server.url}/1?size={case.size}"
    harness.fetch(url)
    load(url, 1, "warm" if case.misses else None)
    time.sleep(0.2)
    fetched_before, cpu_before = origin.tally()["requests"], server.cpu_seconds()
    result = load(url, seconds, "run" if case.misses else None)
    time.sleep(0.2)  # Work that the server put off counts too.
    cpu = server.cpu_seconds() - cpu_before
    fetched = origin.tally()["requests"] - fetched_before
    if (fetched < result["requests"]) if case.misses else (fetched > 0):
        raise RuntimeError(f"{fetched} of {result['requests']} requests for {url} reached the "
                           "origin, so this is not the case that was to be measured")
    return Sample(1e6 * cpu / result["requests"], result["requests"] / result["seconds"],
                  result["p99_ms"])


def run_case(case: Case, arguments: argparse.Namespace) -> dict[str, list[Sample]]:
    names = [LARDER, *NGINX]
    samples: dict[str, list[Sample]] = {name: [] for name in names}
    with harness.origin(arguments.build, core=CLIENT_CORE) as origin:
        for _ in range(arguments.rounds):
            for name in names:
                with start(name, arguments.build, origin.url) as server:
                    samples[name].append(measure(case, server, origin, arguments.seconds))
            names = names[1:] + names[:1]
    return samples


def median_cpu(samples: list[Sample]) -> float:
    return statistics.median(sample.cpu_us for sample in samples)


def report(name: str, samples: dict[str, list[Sample]]) -> None:
    harness.print_table([name, "CPU us/request", "least", "most", "requests/s", "p99 ms"], [
        [f"  {server}", f"{median_cpu(rounds):.1f}",
         f"{min(each.cpu_us for each in rounds):.1f}", f"{max(each.cpu_us for each in rounds):.1f}",
         f"{statistics.median(each.per_second for each in rounds):,.0f}",
         f"{statistics.median(each.p99_ms for each in rounds):.1f}"]
        for server, rounds in samples.items()])
    best = min((samples[server] for server in NGINX), key=median_cpu)
    ratios = [theirs.cpu_us / ours.cpu_us for theirs, ours in zip(best, samples[LARDER])]
    ratio, target = statistics.median(ratios), CASES[name].target
    print(f"  nginx's CPU over Larder's: {ratio:.2f} ({min(ratios):.2f} to {max(ratios):.2f} by "
          f"round); target at least {target}: {harness.verdict(ratio >= target)}\n")


def main() -> int:
    parser = harness.options(__doc__)
    parser.add_argument("--cases", nargs="+", choices=CASES, default=list(CASES))
    parser.add_argument("--rounds", type=int, default=6, help="default 6")
    parser.add_argument("--seconds", type=int, default=3, help="of load in a round (default 3)")
    arguments = parser.parse_args()
    if min(arguments.rounds, arguments.seconds) < 1:
        parser.error("--rounds and --seconds must be at least 1")
    if SERVER_CORE == CLIENT_CORE:
        print("There is only one core, so the servers share it with the load.\n")
    for name in arguments.cases:
        report(name, run_case(CASES[name], arguments))
    return 0


if __name__ == "__main__":
    harness.run(main)
