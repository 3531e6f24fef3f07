"""The forecast policy against the best of the others, and what it costs.

All but the figures of processor time repeat exactly. It takes about four minutes of processor time.
"""

import argparse
import csv
import statistics
import subprocess
from collections.abc import Iterable, Sequence
from pathlib import Path

import harness

MAIN = "cran-cdn-2014"
# No setting was chosen by looking at these.
HELD_OUT = ["lrb-client-100k", "web07-nosize"]
FIGURES = {"bytes": "byte_miss_ratio", "requests": "miss_ratio"}
MADS = ["lru-mad", "arc-mad", "lhd-mad"]
GENERATED = "requests=400000,objects=50000"
SPLICED = {
    "spliced, real": ["wiki-text-windows", "nasa-1995-day", "cloudphysics-block",
                      "lrb-client-100k"],
    "spliced, nasa four times": ["nasa-1995-day"] * 4,
    "spliced, nasa and web07 twice": ["nasa-1995-day", "web07-nosize"] * 2,
}
SIZES = ["1%", "10%", "30%"]
BURSTY = f"generate:burst:{GENERATED},period=2000,share=0.4"

# A simulation's figures, by policy and then by name.
Runs = dict[str, dict[str, float]]
Row = list[object]


def simulate(arguments: argparse.Namespace, trace: object, rivals: Sequence[str], size: object,
             *flags: object) -> Runs:
    """The policy under test is called forecast here, whatever its parameters."""
    runs = harness.larder_json(arguments.build, "sim", trace, "--size", size, "--threads", 1,
                               "--policy", ",".join([arguments.policy, *rivals]),
                               "--seed", arguments.seed, *flags)
    return {"forecast" if run["policy"] == arguments.policy else run["policy"]: run for run in runs}


def read_reference(traces: Path) -> dict[tuple[str, str], list[dict[str, str]]]:
    """libCacheSim's results for online policies, by trace and cache size."""
    cases: dict[tuple[str, str], list[dict[str, str]]] = {}
    path = traces / "reference.csv"
    if not path.is_file():
        print(f"Skipping the reference cases: there is no {path} (see --traces)")
        return cases
    with path.open(encoding="utf-8-sig", newline="") as file:
        for row in csv.DictReader(file):
            if not row["policy"].startswith("belady"):
                cases.setdefault((row["trace"], row["cache_bytes"]), []).append(row)
    return cases


def reference(arguments: argparse.Namespace) -> None:
    rows: list[Row] = []
    ratios: dict[bool, list[float]] = {False: [], True: []}
    for (name, size), rivals in read_reference(arguments.traces).items():
        if not (trace := harness.find_trace(arguments.traces, name)):
            continue
        for objective in ["requests"] if name.endswith("-nosize") else FIGURES:
            figure = FIGURES[objective]
            runs = simulate(arguments, trace, [], size, "--objective", objective)
            ours = runs["forecast"][figure]
            best, rival = min((float(row[figure]), row["policy"]) for row in rivals)
            ratios[name in HELD_OUT].append(ours / best)
            rows.append([name + " (held out)" * (name in HELD_OUT), size, objective, f"{ours:.4f}",
                         rival, f"{best:.4f}", f"{ours / best:.3f}"])
    if not rows:
        return
    harness.print_table(["Trace", "Cache", "Objective", "forecast", "Best other", "", "Ratio"],
                        rows)
    for held_out, values in ratios.items():
        if values:
            print(f"{len(values)} {'held-out' if held_out else 'tuned'} cases: "
                  f"mean {statistics.mean(values):.4f}, worst {max(values):.3f}")
    every = ratios[False] + ratios[True]
    mean, worst = statistics.mean(every), max(every)
    print(f"All {len(every)}: mean {mean:.4f} (at most 0.97: {harness.verdict(mean <= 0.97)}), "
          f"worst {worst:.3f} (at most 1.01: {harness.verdict(worst <= 1.01)})")


def memory(arguments: argparse.Namespace) -> None:
    rows: list[Row] = []
    for name in (MAIN, "wiki-text-windows"):
        if not (trace := harness.find_trace(arguments.traces, name)):
            continue
        for size in ("1%", "10%"):
            for objective, figure in FIGURES.items():
                flags = ["--objective", objective]
                ours = simulate(arguments, trace, [], size, *flags, "--charge-memory")["forecast"]
                [theirs] = harness.larder_json(arguments.build, "sim", trace, "--size", size,
                                               "--policy", "s3fifo")
                rows.append([name, size, objective, f"{ours['policy_memory'] / 2**20:.1f}",
                             f"{ours[figure]:.4f}", f"{theirs[figure]:.4f}",
                             harness.verdict(ours[figure] < theirs[figure])])
    harness.print_table(["Memory charged", "Cache", "Objective", "MiB", "forecast",
                         "s3fifo, uncharged", "Lower"], rows)


def splice(build: Path, parts: Iterable[object], output: Path) -> Path:
    """One after another, with no object in common."""
    with output.open("w", encoding="ascii") as file:
        time = 0
        for number, part in enumerate(parts):
            command = [str(build / "larder"), "trace", "convert", str(part), "--renumber"]
            lines = subprocess.run(command, check=True, capture_output=True, text=True).stdout
            for line in lines.splitlines():
                _, key, size = line.split()
                time += 1
                file.write(f"{time} {(number << 32) + int(key)} {size}\n")
    return output


def against_lru(arguments: argparse.Namespace, trace: object, size: str, objective: str) -> float:
    runs = simulate(arguments, trace, ["lru"], size, "--objective", objective)
    return runs["forecast"][FIGURES[objective]] / runs["lru"][FIGURES[objective]]


def changes(arguments: argparse.Namespace) -> None:
    build = arguments.build
    rows: list[Row] = []
    with harness.scratch(build) as directory:
        traces: dict[str, object] = {name: f"generate:{name}:{GENERATED}"
                                     for name in ("scan", "loop", "reversal")}
        traces["fast reversal"] = f"generate:reversal:{GENERATED},period=5000"
        parts = [f"generate:{name}:requests=80000,objects=20000"
                 for name in ("zipf", "loop", "burst", "scan", "reversal")]
        traces["spliced, generated"] = splice(build, parts, directory / "generated.tr")
        for number, (name, names) in enumerate(SPLICED.items()):
            paths = [harness.find_trace(arguments.traces, each) for each in names]
            if all(paths):
                traces[name] = splice(build, paths, directory / f"{number}.tr")
        for name, trace in traces.items():
            cases = [[against_lru(arguments, trace, size, objective) for objective in FIGURES]
                     for size in SIZES]
            rows.append([name, *(" / ".join(f"{ratio:.3f}" for ratio in pair) for pair in cases),
                         harness.verdict(all(max(pair) <= 1.01 for pair in cases))])
    harness.print_table(["Against lru, bytes / requests", *SIZES, "At most 1.01"], rows)


def latency(arguments: argparse.Namespace) -> None:
    cases: list[tuple[str, object, str]] = [("bursty", BURSTY, "100ms")]
    if trace := harness.find_trace(arguments.traces, MAIN):
        cases += [(MAIN, trace, "500req"), (MAIN, trace, "2s")]
    rows: list[Row] = []
    for name, source, fetch in cases:
        runs = simulate(arguments, source, MADS, "1%", "--objective", "latency",
                        "--fetch-latency", fetch)
        ours, *others = (runs[policy]["mean_latency"] for policy in ("forecast", *MADS))
        rows.append([name, fetch, *(f"{each:.4g}" for each in (ours, *others)),
                     harness.verdict(ours < min(others))])
    harness.print_table(["Mean latency at 1%", "Fetch", "forecast", *MADS, "Lowest"], rows)


def speed(arguments: argparse.Namespace) -> None:
    if not (trace := harness.find_trace(arguments.traces, MAIN)):
        return
    runs = simulate(arguments, trace, ["lru", "lrb"], "1%", "--timing")
    harness.print_table([f"{MAIN} at 1%", "CPU seconds", "Byte miss ratio"],
                        [[name, f"{run['cpu_seconds']:.2f}", f"{run['byte_miss_ratio']:.4f}"]
                         for name, run in runs.items()])
    times = runs["lrb"]["cpu_seconds"] / runs["forecast"]["cpu_seconds"]
    print(f"{times:.1f} times as fast as lrb (at least 10: {harness.verdict(times >= 10)})")


def replay(arguments: argparse.Namespace, trace: Path, policy: str) -> tuple[float, float]:
    """Microseconds of the whole node's processor time for each request, and the byte miss ratio."""
    with (harness.origin(arguments.build) as origin,
          harness.node(arguments.build, origin.url, "--size", "32MiB", "--policy", policy) as node):
        before = node.cpu_seconds()
        result = harness.larder_json(arguments.build, "replay", trace, "--target", node.url,
                                     "--send-size", "--scale", 0.02, "--limit", arguments.requests,
                                     "--connections", 16)
        cpu = node.cpu_seconds() - before
    if result["errors"]:
        raise RuntimeError(f"{result['errors']} requests failed with {policy}")
    return 1e6 * cpu / result["requests"], result["byte_miss_ratio"]


def live(arguments: argparse.Namespace) -> None:
    if not (trace := harness.find_trace(arguments.traces, MAIN)):
        return
    policies = ["lru", arguments.policy]
    rounds = [[replay(arguments, trace, policy) for policy in policies]
              for _ in range(arguments.rounds)]
    harness.print_table(["Live replay", "CPU us/request, each round", "Byte miss ratio"],
                        [[policy, " ".join(f"{cpu:.1f}" for cpu, _ in results),
                          f"{statistics.median(misses for _, misses in results):.4f}"]
                         for policy, results in zip(policies, zip(*rounds))])
    ratio = statistics.median(ours[0] / lru[0] for lru, ours in rounds)
    print(f"{ratio:.2f} times lru's (at most 1.10: {harness.verdict(ratio <= 1.1)})")


def main() -> int:
    parts = {part.__name__: part for part in (reference, memory, changes, latency, speed, live)}
    parser = harness.options(__doc__)
    parser.add_argument("--only", choices=parts, action="append", help="default: every part")
    parser.add_argument("--policy", default="forecast", help="such as forecast:history=1")
    parser.add_argument("--seed", type=int, default=1, help="default 1")
    parser.add_argument("--requests", type=int, default=150_000, help="to replay, default 150000")
    parser.add_argument("--rounds", type=int, default=3, help="of the replay, default 3")
    arguments = parser.parse_args()
    for name in arguments.only or parts:
        parts[name](arguments)
        print(flush=True)
    return 0


if __name__ == "__main__":
    harness.run(main)
