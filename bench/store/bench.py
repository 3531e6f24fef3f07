"""The store: restart time, memory per object and write amplification.

Each is measured on a real file with `scip`, at full size and at a tenth. The large store takes
4.2 GiB under the build directory.
"""

import argparse
import json
import subprocess
from pathlib import Path

import harness

TRACE = "wiki-text-windows"
TRACE_REQUESTS = 150_000
TRACE_STORE_MIB = 320
MOST_SECONDS = 2.0
MOST_BYTES_PER_OBJECT = 200
MOST_AMPLIFICATION = 1.15


def measure(build: Path, *words: object) -> dict[str, float]:
    command = [str(word) for word in (build / "bench" / "store" / "store_bench", *words)]
    result = subprocess.run(command, check=False, stdout=subprocess.PIPE)
    if result.returncode != 0:
        raise RuntimeError(f"this failed: {' '.join(command)}")
    return dict(json.loads(result.stdout))


def restart_and_memory(build: Path, objects: int) -> bool:
    """Gives whether every object came back."""
    timings, memories, is_right = [], [], True
    for count in (objects // 10, objects):
        with harness.scratch(build) as store:
            filled = measure(build, "fill", store, count)
            for kind in ("a crash", "a clean stop"):
                restarted = measure(build, "restart", store, count)
                is_right = is_right and restarted["objects"] == filled["objects"]
                seconds = restarted["seconds"]
                timings.append([kind, f"{restarted['objects']:,.0f}", f"{seconds:.3f}",
                                f"{restarted['cpu_seconds']:.3f}",
                                harness.verdict(seconds <= MOST_SECONDS)])
        # The RAM tier has been full, and its size is the operator's choice.
        beside_ram = (filled["memory"] - filled["ram_size"]) / filled["objects"]
        memories.append([f"{filled['objects']:,.0f}", f"{filled['memory'] / 2**20:.1f}",
                         f"{filled['ram_size'] / 2**20:.1f}", f"{beside_ram:.0f}",
                         f"{filled['policy_memory'] / filled['objects']:.0f}",
                         harness.verdict(beside_ram <= MOST_BYTES_PER_OBJECT)])
    harness.print_table(["Restart after", "Objects", "Seconds", "CPU seconds",
                         f"At most {MOST_SECONDS:g} s"], timings)
    print()
    harness.print_table(["Objects", "Process MiB", "RAM tier MiB", "Other bytes/object",
                         "Of which history", f"At most {MOST_BYTES_PER_OBJECT}"], memories)
    return is_right


def amplification(build: Path, trace: Path) -> None:
    rows = []
    for divisor in (10, 1):
        size, requests = f"{TRACE_STORE_MIB // divisor}MiB", TRACE_REQUESTS // divisor
        with harness.scratch(build) as store:
            result = measure(build, "replay", store, size, trace, requests)
        ratio = result["written"] / result["admitted"]
        rows.append([TRACE, f"{requests:,}", size, f"{result['written'] / 2**20:,.0f}",
                     f"{ratio:.3f}", f"{result['written'] / result['bodies']:.3f}",
                     harness.verdict(ratio <= MOST_AMPLIFICATION)])
    harness.print_table(["Trace", "Requests", "Store", "MiB written", "Over bytes admitted",
                         "Over bodies alone", f"At most {MOST_AMPLIFICATION}"], rows)


def object_count(text: str) -> int:
    if int(text) < 100_000:
        raise argparse.ArgumentTypeError("at least 100000, so that a tenth fills a store")
    return int(text)


def main() -> int:
    parser = harness.options(__doc__)
    parser.add_argument("--objects", type=object_count, default=1_000_000, help="default 1000000")
    arguments = parser.parse_args()
    is_right = restart_and_memory(arguments.build, arguments.objects)
    if not is_right:
        print("A restart lost objects")
    print()
    if trace := harness.find_trace(arguments.traces, TRACE):
        amplification(arguments.build, trace)
    return 0 if is_right else 1


if __name__ == "__main__":
    harness.run(main)
