"""Real traces through a live node, with every byte checked.

The store is smaller than each trace's objects, and the RAM tier much smaller, so that evictions and
reads from disk overlap with fills. The node's counters must also agree with what the client and the
origin saw.
"""

import argparse
import time
from pathlib import Path

import harness

# The store's size for each.
TRACES = {"wiki-text-windows": "256MiB", "nasa-1995-day": "32MiB"}


def total(metrics: dict[str, float], name: str) -> float:
    return sum(value for series, value in metrics.items() if series.startswith(name + "{"))


def replay(name: str, trace: Path, arguments: argparse.Namespace) -> tuple[bool, list[object]]:
    """Whether all went right, and the row to print."""
    build = arguments.build
    flags = ["--size", TRACES[name], "--ram", "8MiB"]
    if arguments.policy:
        flags += ["--policy", arguments.policy]
    with (harness.origin(build, "--trace", trace) as origin,
          harness.node(build, origin.url, *flags) as node):
        result = harness.larder_json(build, "replay", trace, "--target", node.url,
                                     "--connections", arguments.connections)
        time.sleep(0.5)  # A request is counted just after its last byte is sent.
        metrics, tally, cpu = node.metrics(), origin.tally(), node.cpu_seconds()
    counts = {"larder_requests_total": result["requests"],
              "larder_response_bytes_total": result["bytes"],
              "larder_origin_requests_total": tally["requests"],
              "larder_origin_bytes_total": tally["bytes"]}
    wrong = [metric for metric, seen in counts.items() if total(metrics, metric) != seen]
    for metric in wrong:
        print(f"{name}: {metric} is {total(metrics, metric):.0f}, not {counts[metric]}")
    is_right = result["complete"] and result["errors"] == 0 and not wrong
    return is_right, [
        name, TRACES[name], f"{result['requests']:,}", result["errors"], result["wrong_bytes"],
        f"{result['miss_ratio']:.4f}", f"{result['byte_miss_ratio']:.4f}",
        f"{result['requests_per_second']:,.0f}", f"{1e6 * cpu / result['requests']:.0f}"]


def main() -> int:
    parser = harness.options(__doc__)
    parser.add_argument("--connections", type=int, default=64, help="default 64")
    parser.add_argument("--policy", help="default: the node's own")
    arguments = parser.parse_args()
    results = [replay(name, trace, arguments) for name in TRACES
               if (trace := harness.find_trace(arguments.traces, name))]
    if not results:
        return 0
    harness.print_table(["Trace", "Store", "Requests", "Errors", "Wrong bytes", "Miss ratio",
                         "Byte miss ratio", "Requests/s", "CPU us/request"],
                        [row for _, row in results])
    met = all(is_right for is_right, _ in results)
    print(f"\nTarget: no error, no wrong byte, and counters that agree: {harness.verdict(met)}")
    return 0 if met else 1


if __name__ == "__main__":
    harness.run(main)
