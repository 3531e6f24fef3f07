"""kill -9 under a verifying replay, round after round on one store.

Each round starts a node on what the last one left, replays a generated trace through it with every
byte checked, and kills it at a random moment. The store is much smaller than the trace's objects,
so blocks are reused all the time. A marked URL is purged just before each kill, and must miss after
it. In every tenth round, objects stored more than a second before the kill must all hit after it.
"""

import argparse
import json
import random
import signal
import subprocess
import time
import urllib.request
from collections import Counter
from pathlib import Path

import harness

HOST = "crash.test"
FIRST_MARKED_ID = 1_000_000
KEPT_OBJECTS = 20


def hits(node: harness.Server, number: int) -> bool:
    request = urllib.request.Request(f"{node.url}/{FIRST_MARKED_ID + number}?size=100KiB",
                                     headers={"Host": HOST})
    with harness.DIRECT.open(request) as response:
        response.read()
        return "; hit" in response.headers["Cache-Status"]


def purge(node: harness.Server, number: int) -> None:
    url = f"http://{HOST}/{FIRST_MARKED_ID + number}?size=100KiB"
    harness.DIRECT.open(f"{node.admin_url}/purge", json.dumps({"url": url}).encode()).close()


def kill_under_load(build: Path, node: harness.Server, seed: int, tally: Counter[str]) -> None:
    draw = random.Random(seed).uniform
    # Only the exponent changes, so that each round asks for objects that earlier ones stored.
    trace = f"generate:zipf:objects=20000,alpha={draw(0.6, 1):.3f},size=16KiB,max-size=2MiB"
    command = [str(build / "larder"), "replay", trace, "--target", node.url, "--host", HOST,
               "--send-size", "--connections", "16", "--format", "json"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL) as replay:
        hits(node, 0)
        time.sleep(draw(0.1, 0.6))
        hits(node, 0)
        purge(node, 0)
        time.sleep(draw(0, 0.1))
        node.process.kill()
        node.process.wait()
        replay.send_signal(signal.SIGINT)
        result = json.loads(replay.communicate()[0])
    tally.update({name: result[name] for name in ("requests", "hits", "bytes", "wrong_bytes")})


def run_rounds(arguments: argparse.Namespace, origin: str, store: Path) -> Counter[str]:
    tally: Counter[str] = Counter()
    kept = range(0)
    for number in range(1, arguments.rounds + 1):
        with harness.node(arguments.build, origin, "--size", "64MiB", "--ram", "8MiB",
                          store=store) as node:
            tally["recovered"] += int(node.metrics()["larder_store_objects"])
            tally["returned"] += hits(node, 0)
            kill_under_load(arguments.build, node, number, tally)
        if number % 10 != 0:
            continue
        kept = range(kept.stop + 1, kept.stop + 1 + KEPT_OBJECTS)
        for expect_hits in (False, True):
            with harness.node(arguments.build, origin, "--size", "64MiB", "--ram", "8MiB",
                              "--policy", "lru", store=store) as node:
                misses = sum(not hits(node, each) for each in kept)
                tally["lost"] += misses if expect_hits else 0
                time.sleep(0 if expect_hits else 1)
                node.process.kill()
    return tally


def main() -> int:
    parser = harness.options(__doc__)
    parser.add_argument("--rounds", type=int, default=200, help="default 200")
    arguments = parser.parse_args()
    with harness.origin(arguments.build) as origin, harness.scratch(arguments.build) as directory:
        tally = run_rounds(arguments, origin.url, directory / "store")
    harness.print_table(
        ["Rounds", "Requests", "Hits", "GiB checked", "Objects at each start", "Wrong bytes",
         "Purged and back", "Lost after a second"],
        [[arguments.rounds, f"{tally['requests']:,}", f"{tally['hits']:,}",
          f"{tally['bytes'] / 2**30:.1f}", tally["recovered"] // arguments.rounds,
          tally["wrong_bytes"], tally["returned"], tally["lost"]]])
    met = tally["hits"] > 0 and tally["wrong_bytes"] + tally["returned"] + tally["lost"] == 0
    print(f"\nTarget: none of the last three: {harness.verdict(met)}")
    return 0 if met else 1


if __name__ == "__main__":
    harness.run(main)
