"""The advisor: its error against full simulations, and its share of a node's CPU.

Each real trace goes through the advisor at 1% and 10% of its distinct bytes: once as a node starts,
and then with the sample thinned one to four times, as on a node that is short of CPU. An error is
the worst of a finding's 18 ratios: two measures, for five policies and four more sizes.

The CPU share is that of the advisor's thread in a live node, under wrk. Small hits are the node's
cheapest requests, and so the hardest case.
"""

import argparse
import json
import subprocess
import time
from pathlib import Path
from typing import Any

import harness

HERE = Path(__file__).resolve().parent
TOLERANCE = 0.02
CPU_TARGET = 0.03
MUST_SUFFICE = "cran-cdn-2014"
SIZES = {
    "cran-cdn-2014": (585474680, 5854746804),
    "wiki-text-windows": (30705937, 307059375),
    "lrb-client-100k": (36021758, 360217582),
    "nasa-1995-day": (1106614, 11066146),
    "ibm-docker-nosize": (1213, 12131),
    "web07-nosize": (204, 2048),
    "cloudphysics-block": (21498455, 214984550),
}
# The number of 1 KiB objects that are asked for, and the store's size.
LOADS = {"one object": (1, "256MiB"), "20,000 objects, all stored": (20_000, "256MiB"),
         "200,000 objects, a fifth stored": (200_000, "192MiB")}


def compare(build: Path, trace: Path, size: int, seeds: int) -> list[Any]:
    command = [str(word) for word in (build / "bench/advisor/advisor_accuracy", trace, size, seeds)]
    output = subprocess.run(command, check=True, stdout=subprocess.PIPE, text=True).stdout
    return [json.loads(line) for line in output.splitlines()]


def worst_error(findings: list[Any]) -> str:
    return f"{max(each['error'] for each in findings):.4f}" if findings else "-"


def accuracy(arguments: argparse.Namespace) -> bool:
    rows: list[list[object]] = []
    met = True
    for name in arguments.names:
        if not (trace := harness.find_trace(arguments.traces, name)):
            continue
        for size in SIZES[name]:
            findings = compare(arguments.build, trace, size, arguments.seeds)
            first = [each for each in findings if each["thinnings"] == 0]
            thinned = [each for each in findings if each["thinnings"] > 0]
            trusted = [each for each in thinned if each["sufficient"]]
            suffices = all(each["sufficient"] for each in first)
            met &= all(each["error"] <= TOLERANCE for each in findings if each["sufficient"])
            met &= suffices or name != MUST_SUFFICE
            rows.append([name, size, f"{first[0]['sampled']:.0%}", "yes" if suffices else "no",
                         worst_error(first), first[0]["cpu_ns"], f"{len(trusted)}/{len(thinned)}",
                         worst_error(trusted),
                         worst_error([each for each in thinned if not each["sufficient"]])])
    if rows:
        harness.print_table(["Trace", "Cache bytes", "Sampled", "Sufficient", "Error",
                             "CPU ns/request", "Thinned: sufficient", "their error", "the others'"],
                            rows)
        print(f"\nTarget: within {TOLERANCE} wherever sufficient, and sufficient on "
              f"{MUST_SUFFICE}: {harness.verdict(met)}\n")
    return met


def load(node: harness.Server, objects: int, seconds: int) -> tuple[float, float, float]:
    """The requests served so far, and the CPU seconds of the node and of its advisor."""
    command = ["wrk", "--threads", "1", "--connections", "64", "--duration", f"{seconds}s",
               "--script", str(HERE / "load.lua"), node.url, str(objects)]
    subprocess.run(command, check=True, stdout=subprocess.DEVNULL)
    time.sleep(0.3)
    metrics = node.metrics()
    requests = sum(value for series, value in metrics.items()
                   if series.startswith("larder_requests_total{"))
    return requests, node.cpu_seconds(), metrics["larder_advisor_cpu_seconds_total"]


def cpu(arguments: argparse.Namespace) -> None:
    rows: list[list[object]] = []
    met = True
    for name, (objects, size) in LOADS.items():
        with (harness.origin(arguments.build) as origin,
              harness.node(arguments.build, origin.url, "--threads", 1, "--size", size) as node):
            before = load(node, objects, 2 * arguments.seconds)
            after = load(node, objects, arguments.seconds)
            advice = json.loads(harness.fetch(f"{node.admin_url}/advice"))
        requests, whole, advisor = (late - early for early, late in zip(before, after))
        met &= advisor <= CPU_TARGET * whole
        rows.append([name, f"{1e6 * whole / requests:.1f}", f"{1e6 * advisor / requests:.2f}",
                     f"{advisor / whole:.1%}", f"{advice['sampled_objects']:,}",
                     "yes" if advice["recent"]["sufficient"] else "no"])
    harness.print_table(["Load", "Node us/request", "Advisor", "Share", "Sampled objects",
                         "Sufficient"], rows)
    print(f"\nTarget: at most {CPU_TARGET:.0%} of the CPU: {harness.verdict(met)}")


def main() -> int:
    parser = harness.options(__doc__)
    parser.add_argument("--only", choices=["accuracy", "cpu"])
    parser.add_argument("--names", nargs="+", choices=SIZES, default=list(SIZES), help="of traces")
    parser.add_argument("--seeds", type=int, default=3, help="for each thinned sample (default 3)")
    parser.add_argument("--seconds", type=int, default=6,
                        help="of measured load, after twice as long to settle (default 6)")
    arguments = parser.parse_args()
    is_right = arguments.only == "cpu" or accuracy(arguments)
    if arguments.only != "accuracy":
        cpu(arguments)
    return 0 if is_right else 1


if __name__ == "__main__":
    harness.run(main)
