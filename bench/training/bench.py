"""The latency of hits while a model trains, against that while the trainer is idle.

A steady replay with many misses keeps each learned policy training now and then, more often than
its defaults would. Meanwhile one client asks for a hot object again and again. Its timings are
sorted by the node's own word on whether it was training, so both kinds come from one run.
"""

import argparse
import socket
import statistics
import time
import urllib.parse
from concurrent.futures import ThreadPoolExecutor

import harness

POLICIES = ["lhr:window=1:detect=false", "lru-base:batch=4096", "lrb:batch=8192"]
WORKLOAD = "generate:zipf:requests=1e8,objects=50000,alpha=0.7,sizes=fixed,size=16KiB,rate=1500"
HOT_BYTES = 1024
HOT_REQUEST = f"GET /1000000?size={HOT_BYTES} HTTP/1.1\r\nHost: hot.test\r\n\r\n".encode()
PROBES_PER_SCRAPE = 25
PAUSE_SECONDS = 0.0005
FEWEST_PROBES = 500  # For a 99th percentile worth printing.


def probe(connection: socket.socket) -> float | None:
    """The microseconds that a hit took, or None for a miss."""
    time.sleep(PAUSE_SECONDS)
    start = time.perf_counter()
    connection.sendall(HOT_REQUEST)
    answer = b""
    while len(answer.partition(b"\r\n\r\n")[2]) < HOT_BYTES:
        if not (more := connection.recv(65536)):
            raise RuntimeError("the node closed the connection")
        answer += more
        if not answer.startswith(b"HTTP/1.1 200"):
            raise RuntimeError(f"the node answered {answer.splitlines()[0]!r}")
    took = time.perf_counter() - start
    return 1e6 * took if b"; hit" in answer.partition(b"\r\n\r\n")[0] else None


def trainer_state(node: harness.Server) -> tuple[bool, float]:
    """Whether it is training, and a figure that moves whenever a training ends."""
    metrics = node.metrics()
    return (metrics["larder_policy_training_active"] == 1,
            metrics["larder_policy_training_cpu_seconds"])


def time_hits(node: harness.Server, seconds: float) -> dict[bool, list[float]]:
    """By whether the node was training. Stretches in which that changed are left out."""
    timings: dict[bool, list[float]] = {False: [], True: []}
    address = urllib.parse.urlsplit(node.url)
    with socket.create_connection((address.hostname, address.port or 80),
                                  harness.PATIENCE_SECONDS) as connection:
        end = time.monotonic() + seconds
        state = trainer_state(node)
        while time.monotonic() < end:
            stretch = [probe(connection) for _ in range(PROBES_PER_SCRAPE)]
            before, state = state, trainer_state(node)
            training, trained_seconds = state
            # Before the first model the store is filling, which is other work.
            if state == before and trained_seconds > 0:
                timings[training] += filter(None, stretch)
    return timings


def measure(policy: str, arguments: argparse.Namespace) -> tuple[int, list[object]]:
    """The failed requests, and the row to print."""
    build, seconds = arguments.build, arguments.seconds
    with (harness.origin(build) as origin,
          harness.node(build, origin.url, "--size", "32MiB", "--policy", policy) as node,
          ThreadPoolExecutor() as pool):
        replay = pool.submit(harness.larder_json, build, "replay", WORKLOAD, "--target", node.url,
                             "--send-size", "--speed", 1, "--duration", f"{seconds}s")
        timings = time_hits(node, seconds)
        errors, metrics = replay.result()["errors"], node.metrics()

    row: list[object] = [policy.partition(":")[0], errors,
                         f"{metrics['larder_policy_model_swaps']:.0f}",
                         f"{1e9 * metrics['larder_policy_inference_seconds']:.0f}",
                         f"{len(timings[False])} / {len(timings[True])}"]
    if min(map(len, timings.values())) < FEWEST_PROBES:
        return errors, [*row, "too few", "too few", ""]
    idle, training = (statistics.quantiles(timings[kind], n=100) for kind in (False, True))
    return errors, [*row, f"{idle[49]:.0f} / {training[49]:.0f}",
                    f"{idle[98]:.0f} / {training[98]:.0f}", f"{training[98] / idle[98]:.2f}"]


def main() -> int:
    parser = harness.options(__doc__)
    parser.add_argument("--seconds", type=int, default=30, help="for each policy (default 30)")
    arguments = parser.parse_args()
    results = [measure(policy, arguments) for policy in POLICIES]
    print("Pairs are idle / training.")
    harness.print_table(["Policy", "Errors", "Swaps", "ns to score an object", "Hits timed",
                         "Median, us", "p99, us", "p99 ratio"], [row for _, row in results])
    met = not any(errors for errors, _ in results)
    print(f"\nTarget: no failed request while models are swapped in: {harness.verdict(met)}")
    return 0 if met else 1


if __name__ == "__main__":
    harness.run(main)
