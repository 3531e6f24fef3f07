"""Adaptive consistent hashing against a static ring and one large cache.

Everything is simulated, so the figures repeat exactly, apart from those of processor time. It takes
about three minutes of processor time, or with --placements about one for each.
"""

import argparse
import statistics
from pathlib import Path
from typing import Any

import harness

TRACES = ["cran-cdn-2014", "wiki-text-windows", "lrb-client-100k", "nasa-1995-day",
          "ibm-docker-nosize", "web07-nosize", "cloudphysics-block", "meta-cdn-2020"]
GENERATED = "generate:zipf:requests=3e6,objects=1e6,alpha=0.7"
RATIOS = ("miss_ratio", "byte_miss_ratio")
ALLOWED_LOSS = 0.002
WINDOWS = 100
COLUMNS = ["Miss ratio: single, static, adaptive", "Byte miss ratio: the same",
           "Imbalance: static, adaptive", "Moves", "Peer hits"]

# One policy, size and number of nodes, by dispatch.
Runs = dict[str, dict[str, Any]]


def simulate(arguments: argparse.Namespace, trace: Path | str, nodes: int, size: str,
             placement: int = 0) -> Runs:
    runs = harness.larder_json(arguments.build, "sim", trace, "--policy", arguments.policy,
                               "--size", size, "--nodes", nodes, "--window", f"{100 / WINDOWS}%",
                               "--seed", arguments.seed + placement, "--threads", 1, "--timing")
    return {run["dispatch"]: run for run in runs}


def loss(runs: Runs, ratio: str) -> float:
    return float(runs["adaptive"][ratio] - runs["static"][ratio])


def cells(runs: Runs) -> list[object]:
    adaptive = runs["adaptive"]
    return [*(" ".join(f"{run[ratio]:.4f}" for run in runs.values()) for ratio in RATIOS),
            f"{runs['static']['imbalance']:.1%} {adaptive['imbalance']:.1%}",
            adaptive["moves"], adaptive["peer_hits"]]


def on_real_traces(arguments: argparse.Namespace, traces: dict[str, Path]) -> list[Runs]:
    cases = {(name, size): simulate(arguments, path, 4, size)
             for name, path in traces.items() for size in ("1%", "10%")}
    harness.print_table(["Trace, 4 nodes", "Size", *COLUMNS],
                        [[*case, *cells(runs)] for case, runs in cases.items()])
    if cases:
        saved = [1 - runs["adaptive"]["miss_bytes"] / runs["static"]["miss_bytes"]
                 for runs in cases.values()]
        print(f"\nOrigin traffic saved: {min(saved):.1%} to {max(saved):.1%}."
              " The paper claims 10% to 60%.\n")
    return list(cases.values())


def at_scale(arguments: argparse.Namespace, traces: dict[str, Path]) -> list[Runs]:
    sources: dict[str, Path | str] = {name: traces[name] for name in TRACES[:1] if name in traces}
    sources["generated"] = GENERATED
    cases = {(name, nodes): simulate(arguments, source, nodes, "10%")
             for name, source in sources.items() for nodes in (4, 32, 256)}

    def milliseconds(runs: Runs) -> str:
        extra = runs["adaptive"]["cpu_seconds"] - runs["static"]["cpu_seconds"]
        return f"{1000 * extra / WINDOWS:.0f}"

    harness.print_table(["Trace, at 10%", "Nodes", *COLUMNS, "CPU ms a window"],
                        [[*case, *cells(runs), milliseconds(runs)] for case, runs in cases.items()])
    return list(cases.values())


def over_placements(arguments: argparse.Namespace, traces: dict[str, Path]) -> list[Runs]:
    cases = {(name, size): [simulate(arguments, path, 4, size, placement)
                            for placement in range(arguments.placements)]
             for name, path in traces.items() for size in ("1%", "10%")}

    def summary(placements: list[Runs], ratio: str) -> str:
        losses = [loss(runs, ratio) for runs in placements]
        over = sum(each > ALLOWED_LOSS for each in losses)
        return f"{statistics.mean(losses):+.4f} {max(losses):+.4f} {over}"

    harness.print_table(["Trace, 4 nodes", "Size", "Miss ratio lost: mean, worst, runs over target",
                         "Byte miss ratio: the same"],
                        [[*case, *(summary(placements, ratio) for ratio in RATIOS)]
                         for case, placements in cases.items()])
    return [runs for placements in cases.values() for runs in placements]


def main() -> int:
    parser = harness.options(__doc__)
    parser.add_argument("--policy", default="lru", help="each node's (lru, as in the paper)")
    parser.add_argument("--seed", type=int, default=1, help="places the objects on the ring")
    parser.add_argument("--placements", type=int, default=1,
                        help="sum up the real traces over this many seeds, from --seed on")
    arguments = parser.parse_args()
    traces = {name: path for name in TRACES if (path := harness.find_trace(arguments.traces, name))}
    if arguments.placements > 1 and traces:
        cases = over_placements(arguments, traces)
    else:
        cases = on_real_traces(arguments, traces) + at_scale(arguments, traces)
    print()
    for ratio in RATIOS:
        worst = max(loss(runs, ratio) for runs in cases)
        print(f"Adaptive's worst loss in {ratio}: {worst:.4f}, target at most {ALLOWED_LOSS}:",
              harness.verdict(worst <= ALLOWED_LOSS))
    return 0


if __name__ == "__main__":
    harness.run(main)
