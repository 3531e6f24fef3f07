"""The learned policies on real traces, beside their targets and their papers' claims.

Everything is simulated, so the figures repeat exactly, apart from the one of processor time. It
takes about five minutes of processor time.
"""

import argparse
import csv
from collections.abc import Callable, Sequence
from pathlib import Path

import harness

MAIN = "cran-cdn-2014"
OTHERS = ["wiki-text-windows", "lrb-client-100k", "nasa-1995-day", "web07-nosize"]
REQUESTS, BYTES, LATENCY = "miss_ratio", "byte_miss_ratio", "mean_latency"
RANDOM, PAPER_REWARD = "lru-base:agent=random", "lru-base:reward=paper"
D_LHR, N_LHR = "lhr:tune=false", "lhr:tune=false:detect=false"
UNTRAINED_LHR = "lhr:delay=4000000000"  # No model ever takes effect.
LHR_RIVALS = ["lru", "lru-k:k=4", "lfuda", "lrb"]  # Those of its paper's that Larder has.
MADS = ["lru", "arc", "lhd"]
# "Syn One" of the LHR paper.
REVERSAL = "generate:reversal:requests=1e6,objects=1000,period=200000"

# A simulation's figures, by policy and then by name.
Runs = dict[str, dict[str, float]]


def simulate(build: Path, trace: object, policies: Sequence[str], *flags: object,
             size: str = "1%") -> Runs:
    runs = harness.larder_json(build, "sim", trace, "--policy", ",".join(policies), "--size", size,
                               "--timing", "--threads", 1, *flags)
    return {run["policy"]: run for run in runs}


def change(runs: Runs, policy: str, base: str, figure: str) -> str:
    return f"{runs[policy][figure] / runs[base][figure] - 1:+.1%}"


def reference_for_lrb(traces: Path, cache_bytes: float) -> dict[str, float] | None:
    """libCacheSim's figures, which come with the traces."""
    path = traces / "reference.csv"
    if path.is_file():
        with path.open(encoding="utf-8-sig", newline="") as file:
            for row in csv.DictReader(file):
                if (row["trace"], row["policy"], row["cache_bytes"]) == (MAIN, "lrb",
                                                                         str(cache_bytes)):
                    return {figure: float(row[figure]) for figure in (REQUESTS, BYTES)}
    print(f"Skipping lrb's target: {path} has no row for it")
    return None


def print_targets(seeded: list[Runs], delayed: list[Runs], traces: Path) -> None:
    rows: list[list[object]] = []

    def add(name: str, target: str, values: list[float], met: Callable[[float], bool]) -> None:
        rows.append([name, target, " ".join(f"{value:.3f}" for value in values),
                     harness.verdict(all(map(met, values)))])

    def ratios(each_seed: list[Runs], policy: str, base: str, figure: str) -> list[float]:
        return [runs[policy][figure] / runs[base][figure] for runs in each_seed]

    reference = reference_for_lrb(traces, seeded[0]["lrb"]["cache_bytes"])
    for figure in (REQUESTS, BYTES):
        add(f"lru-base / lru, {figure}", "<= 0.99", ratios(seeded, "lru-base", "lru", figure),
            lambda value: value <= 0.99)
        add(f"lru-base / random, {figure}", "< 1", ratios(seeded, "lru-base", RANDOM, figure),
            lambda value: value < 1)
        if reference:
            add(f"lrb - libCacheSim's, {figure}", "within 0.02",
                [runs["lrb"][figure] - reference[figure] for runs in seeded],
                lambda value: abs(value) <= 0.02)
    add(f"lhr / lru, {REQUESTS}", "<= 0.80", ratios(seeded, "lhr", "lru", REQUESTS),
        lambda value: value <= 0.8)
    add(f"lru-mad / lru, {LATENCY}", "< 1", ratios(delayed, "lru-mad", "lru", LATENCY),
        lambda value: value < 1)
    harness.print_table([f"{MAIN} at 1%", "Target", "Each seed", ""], rows)


def eviction_claims(runs: Runs) -> list[list[str]]:
    def points(policy: str, base: str) -> str:
        return f"{100 * (runs[base][REQUESTS] - runs[policy][REQUESTS]):+.1f} points"

    def best(figure: str) -> str:
        return min(LHR_RIVALS, key=lambda rival: runs[rival][figure])

    return [
        ["LRU-BaSE: bytes against LRU", "-30.05%", change(runs, "lru-base", "lru", BYTES)],
        ["  with the paper's reward", "", change(runs, PAPER_REWARD, "lru", BYTES)],
        ["  with a random choice", "", change(runs, RANDOM, "lru", BYTES)],
        ["  against S3-FIFO", "-37.2%", change(runs, "lru-base", "s3fifo", BYTES)],
        ["  against Belady", "-0.63%", change(runs, "lru-base", "belady", BYTES)],
        [f"LHR: hit ratio against {best(REQUESTS)}", "+2% to +9%", points("lhr", best(REQUESTS))],
        ["  against gdsf", "", points("lhr", "gdsf")],
        ["  against itself with no model", "", points("lhr", UNTRAINED_LHR)],
        [f"  bytes against {best(BYTES)}", "-5% to -15%", change(runs, "lhr", best(BYTES), BYTES)],
        ["  hit ratio against D-LHR", "alike on 3 of 4 traces", points("lhr", D_LHR)],
        ["  D-LHR's time against N-LHR", "-15% to -40%", change(runs, D_LHR, N_LHR, "cpu_seconds")],
        ["HRO: hit ratio against PFOO-L", "a tighter bound", points("hro", "pfoo-l")],
        ["LRB: bytes against LRU", "-4% to -25%", change(runs, "lrb", "lru", BYTES)],
        ["SCIP: bytes against LRU", "-25.7%", change(runs, "scip", "lru", BYTES)],
        ["  misses of LRU-K with it", "-8.05%", change(runs, "lru-k-scip", "lru-k", REQUESTS)],
        ["  misses of LRB with it", "-0.44%", change(runs, "lrb-scip", "lrb", REQUESTS)],
    ]


def latency_claims(runs: Runs, short: Runs) -> list[list[str]]:
    floor = "belatedly"
    short["schedule"] = {LATENCY: short[floor]["latency_of_schedule"]}
    return [
        *([f"MAD: latency against {base}", "-12% to -18%" if base == "lru" else "",
           change(runs, f"{base}-mad", base, LATENCY)] for base in MADS),
        ["  per byte, against lru", "", change(runs, "lru-mad:per-byte=true", "lru", LATENCY)],
        ["BELATEDLY: Belady above it", "+9% to +37%", change(short, "belady", floor, LATENCY)],
        ["  Belady-Size above it", "", change(short, "belady-size", floor, LATENCY)],
        ["  Belady-AD above it", "+0.1% to +12%", change(short, "belady-ad", floor, LATENCY)],
        ["  its own schedule above it", "", change(short, "schedule", floor, LATENCY)],
    ]


def measure_main_trace(trace: Path, arguments: argparse.Namespace) -> None:
    build, latency = arguments.build, ("--fetch-latency", "500req")
    seeds = range(1, arguments.seeds + 1)
    seeded = [simulate(build, trace, ["lru", "lru-base", RANDOM, "lhr", "lrb"], "--seed", seed)
              for seed in seeds]
    delayed = [simulate(build, trace, ["lru", "lru-mad"], *latency, "--seed", seed)
               for seed in seeds]
    print_targets(seeded, delayed, arguments.traces)

    runs = seeded[0] | simulate(build, trace, [
        PAPER_REWARD, D_LHR, N_LHR, UNTRAINED_LHR, "lhr:window=16", "lrb-scip", "lru-k-scip",
        "lru-k", "lru-k:k=4", "lfuda", "gdsf", "s3fifo", "scip", "belady", "hro", "pfoo-l"])
    waits = delayed[0] | simulate(
        build, trace, ["lru-mad:per-byte=true", "arc", "arc-mad", "lhd", "lhd-mad"], *latency)
    short = simulate(build, trace, ["belady", "belady-size", "belady-ad", "belatedly"], *latency,
                     "--limit", 20000, size="5%")
    print()
    harness.print_table(["Claim", "The paper", "Measured"],
                        eviction_claims(runs) + latency_claims(waits, short))
    print()
    harness.print_table(
        ["Policy", "Miss ratio", "Byte miss ratio", "Memory, KiB", "CPU us/request"],
        [[policy, f"{run[REQUESTS]:.4f}", f"{run[BYTES]:.4f}", run["policy_memory"] // 1024,
          f"{1e6 * run['cpu_seconds'] / run['requests']:.2f}"] for policy, run in runs.items()])


def measure_other_traces(arguments: argparse.Namespace) -> None:
    policies = ["lru-base", "lhr", "lrb", "lru-k-scip", "gdsf", "s3fifo"]
    rows = []
    for name in OTHERS:
        if trace := harness.find_trace(arguments.traces, name):
            for size in ("1%", "10%"):
                runs = simulate(arguments.build, trace, ["lru", *policies], size=size)
                rows.append([f"{name} {size}", *(
                    " / ".join(change(runs, policy, "lru", figure) for figure in (REQUESTS, BYTES))
                    for policy in policies)])
    if rows:
        print()
        harness.print_table(["Requests / bytes missed against LRU", *policies], rows)


def measure_reversal(build: Path) -> None:
    def miss_ratios(first: int, last: int) -> tuple[float, float]:
        runs = simulate(build, REVERSAL, ["lhr", "lru"], "--warmup", f"{first}req", "--limit", last,
                        size="1MiB")
        return runs["lhr"][REQUESTS], runs["lru"][REQUESTS]

    spans = {"The 20,000 requests before": (180_000, 200_000),
             "The 2,000 after": (200_000, 202_000),
             "The next 20,000": (202_000, 222_000)}
    ratios = [miss_ratios(*span) for span in spans.values()]
    print()
    harness.print_table(["Miss ratio around a reversal of popularity", "lhr", "lru"],
                        [[name, f"{lhr:.3f}", f"{lru:.3f}"]
                         for name, (lhr, lru) in zip(spans, ratios)])
    before, after = (lhr / lru for lhr, lru in (ratios[0], ratios[-1]))
    print("Target: lhr regains nine tenths of its lead over lru:",
          harness.verdict(1 - after >= 0.9 * (1 - before) > 0))


def main() -> int:
    parser = harness.options(__doc__)
    parser.add_argument("--seeds", type=int, choices=range(1, 11), default=3, metavar="N",
                        help="for the targets (default 3)")
    arguments = parser.parse_args()
    if trace := harness.find_trace(arguments.traces, MAIN):
        measure_main_trace(trace, arguments)
    measure_other_traces(arguments)
    measure_reversal(arguments.build)
    return 0


if __name__ == "__main__":
    harness.run(main)
