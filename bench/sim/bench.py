"""The simulator: agreement with libCacheSim, SCIP against LRU, speed, and growth with the trace.

The first three need the real traces and their reference.csv. The last takes some minutes.
"""

import argparse
import csv
import json
import os
import statistics
import subprocess
from collections import defaultdict
from pathlib import Path
from typing import Any

import harness

# Miss ratio and byte miss ratio, by policy and then by trace and cache size.
Ratios = dict[str, dict[tuple[str, int], tuple[float, float]]]

MAIN_TRACE = "cran-cdn-2014"
FOUR_PLACES = 0.00005
# The largest difference allowed. docs/policies.md explains those that have no limit.
LIMITS = {"lru": FOUR_PLACES, "fifo": FOUR_PLACES, "sieve": 0.001, "belady": 0.002, "arc": 0.01,
          "s3fifo": 0.01, "s4lru": 0.01, "gdsf": 0.01, "belady-size": None, "lfuda": None,
          "lhd": None, "w-tinylfu": None}
SCIPS = ["scip", "sci", "scip:literal=true"]
HEURISTICS = "lru,fifo,sieve,s3fifo,s4lru,arc,lru-k,lfuda,gdsf,lhd,w-tinylfu,sci,scip"
# A fifth of the requests are for new objects, so the objects grow in step with the trace.
WORKLOAD = "generate:scan:requests={},objects=1e6,alpha=1.1,period=1e5"


def read_reference(path: Path) -> Ratios:
    ratios: Ratios = defaultdict(dict)
    with path.open(encoding="utf-8") as file:
        for row in csv.DictReader(file):
            case = row["trace"], int(row["cache_bytes"])
            ratios[row["policy"]][case] = float(row["miss_ratio"]), float(row["byte_miss_ratio"])
    return ratios


def simulate_cases(arguments: argparse.Namespace, reference: Ratios) -> Ratios:
    policies = ",".join([*LIMITS, *SCIPS, "lru-k", "arc:ghosts=bytes", "pfoo-l"])
    ours: Ratios = defaultdict(dict)
    for name in dict.fromkeys(name for name, _ in reference["lru"]):
        if trace := harness.find_trace(arguments.traces, name):
            for run in harness.larder_json(arguments.build, "sim", trace, "--policy", policies,
                                           "--size", "1%,10%"):
                case = name, run["cache_bytes"]
                ours[run["policy"]][case] = run["miss_ratio"], run["byte_miss_ratio"]
    return ours


def compare_with_reference(ours: Ratios, reference: Ratios) -> bool:
    rows = []
    all_met = True
    for policy, limit in LIMITS.items():
        differences = [(mine - theirs, case[0])
                       for case, ratios in ours[policy].items() if case in reference[policy]
                       for mine, theirs in zip(ratios, reference[policy][case])]
        worst, trace = max(differences, key=lambda difference: abs(difference[0]))
        met = limit is None or abs(worst) <= limit + 1e-12
        all_met &= met
        rows.append([policy, len(differences), f"{worst:+.5f}", trace,
                     *(["", ""] if limit is None else [f"{limit:.5f}", harness.verdict(met)])])
    harness.print_table(["Policy", "Ratios", "Largest difference", "On", "Limit", ""], rows)
    return all_met


def rank_policies(ours: Ratios) -> None:
    def against_lru(policy: str, ratio: int) -> list[str]:
        shares = [ours[policy][case][ratio] / lru[ratio] for case, lru in ours["lru"].items()]
        return [f"{statistics.mean(shares):.3f}", f"{max(shares):.3f}"]

    print(f"\nMisses as a share of LRU's, over {len(ours['lru'])} cases:")
    rows = [[policy, *against_lru(policy, 1), *against_lru(policy, 0)] for policy in ours]
    harness.print_table(["Policy", "Bytes, mean", "Worst", "Requests, mean", "Worst"],
                        sorted(rows, key=lambda row: str(row[1])))


def compare_scip(ours: Ratios) -> bool:
    rows = []
    all_met = True
    for case, (_, lru) in ours["lru"].items():
        shares = [ours[policy][case][1] / lru for policy in SCIPS]
        limit = 0.9 if case[0] == MAIN_TRACE else 1.015
        all_met &= shares[0] <= limit
        rows.append([*case, *(f"{share:.3f}" for share in shares), limit,
                     harness.verdict(shares[0] <= limit)])
    print("\nByte misses as a share of LRU's:")
    harness.print_table(["Trace", "Cache", *SCIPS, "Limit for scip", ""], rows)
    return all_met


def check_ratios(arguments: argparse.Namespace) -> bool:
    path = arguments.traces / "reference.csv"
    if not path.is_file():
        print(f"Skipping the ratios: there is no {path} (see --traces)")
        return True
    reference = read_reference(path)
    ours = simulate_cases(arguments, reference)
    if not ours:
        return True
    if strays := ours["lru"].keys() - reference["lru"].keys():
        raise RuntimeError(f"1% or 10% is not a size of reference.csv: {sorted(strays)}")
    agrees = compare_with_reference(ours, reference)
    rank_policies(ours)
    return compare_scip(ours) and agrees


def show_speed(arguments: argparse.Namespace) -> None:
    trace = harness.find_trace(arguments.traces, MAIN_TRACE)
    if not trace:
        return
    rows = []
    for run in harness.larder_json(arguments.build, "sim", trace, "--policy", "lru",
                                   "--size", "1%,10%"):
        command = [arguments.build / "bench/sim/lru_speed", trace, str(run["cache_bytes"]), "11"]
        lines = subprocess.run(command, check=True, stdout=subprocess.PIPE).stdout.splitlines()
        rounds = [json.loads(line) for line in lines]
        times = [statistics.median(1e9 * each[part] / each["requests"] for each in rounds)
                 for part in ("textbook", "lru", "simulation")]
        speedup = statistics.median(each["textbook"] / each["lru"] for each in rounds)
        rows.append([run["cache_bytes"], *(f"{time:.0f}" for time in times), f"{speedup:.2f}", 2,
                     harness.verdict(speedup >= 2)])
    print(f"\nCPU ns per request of {MAIN_TRACE}, parsing aside:")
    harness.print_table(["Cache", "unordered_map + list", "lru", "lru with the trace's statistics",
                         "Speed-up of lru", "Target", ""], rows)


def measure_growth(arguments: argparse.Namespace, requests: int) -> tuple[list[Any], float]:
    """The runs, and the peak memory in MiB of the one process that makes them all."""
    command = [arguments.build / "larder", "sim", WORKLOAD.format(requests), "--policy",
               arguments.policies, "--size", "256MiB", "--timing", "--format", "json"]
    with subprocess.Popen(command, stdout=subprocess.PIPE) as process:
        assert process.stdout
        output = process.stdout.read()
        _, status, usage = os.wait4(process.pid, 0)
    if status != 0:
        raise RuntimeError(f"the simulation of {requests} requests failed")
    return json.loads(output), usage.ru_maxrss / 1024


def show_growth(arguments: argparse.Namespace) -> None:
    short, short_memory = measure_growth(arguments, arguments.requests // 10)
    long, long_memory = measure_growth(arguments, arguments.requests)
    figures = [(first["policy"], *(1e9 * run["cpu_seconds"] / run["requests"]
                                   for run in (first, second)), 1.5)
               for first, second in zip(short, long)]
    figures.append(("peak MiB, all together", short_memory, long_memory, 1.2))
    print("\nCPU ns per request, and memory, as the trace grows tenfold:")
    harness.print_table(
        ["", f"{short[0]['requests']:,}", f"{long[0]['requests']:,}", "Ratio", "Limit", ""],
        [[name, f"{before:.0f}", f"{after:.0f}", f"{after / before:.2f}", limit,
          harness.verdict(after / before <= limit)] for name, before, after, limit in figures])


def main() -> int:
    parser = harness.options(__doc__)
    parser.add_argument("--only", choices=["ratios", "speed", "growth"], help="default: all three")
    parser.add_argument("--requests", type=int, default=100_000_000,
                        help="of the longer trace for growth; default 100 million")
    parser.add_argument("--policies", default=HEURISTICS, help="for growth")
    arguments = parser.parse_args()
    is_right = arguments.only not in (None, "ratios") or check_ratios(arguments)
    if arguments.only in (None, "speed"):
        show_speed(arguments)
    if arguments.only in (None, "growth"):
        show_growth(arguments)
    return 0 if is_right else 1


if __name__ == "__main__":
    harness.run(main)
