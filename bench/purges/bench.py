"""50,000 prefix purges that match nothing, which must cost a full 1 GiB store no object.

The store is filled with objects of one block, so that a sweep has the most heads to read. Sixteen
clients then send the purges as fast as the node takes them, and obey Retry-After. That is done
three times: on the node that was filled, just after a restart, and with 32 MiB of RAM. Afterwards
the store must hold as many objects as before, and a sample of them must still hit.
"""

import http.client
import json
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import harness

HOST = "shop.test"
CLIENTS = 16
OFFERED = 270_000
SAMPLE = range(0, OFFERED, 100)


def connect(url: str) -> http.client.HTTPConnection:
    return http.client.HTTPConnection(url.removeprefix("http://"), timeout=harness.PATIENCE_SECONDS)


def fill(build: Path, node: harness.Server) -> None:
    trace = f"generate:loop:objects={OFFERED},requests={OFFERED},sizes=fixed,size=1000"
    while node.metrics()["larder_store_evictions_total"] == 0:
        harness.larder_json(build, "replay", trace, "--target", node.url, "--host", HOST,
                            "--send-size", "--connections", CLIENTS)


def stored_sample(node: harness.Server) -> set[int]:
    """A lookup applies the marks that the sweep has not yet taken to an object."""
    connection = connect(node.url)
    stored = set()
    for number in SAMPLE:
        connection.request("GET", f"/{number}?size=1000",
                           headers={"Host": HOST, "Cache-Control": "only-if-cached"})
        response = connection.getresponse()
        response.read()
        if response.status == 200:
            stored.add(number)
    connection.close()
    return stored


def send_purges(node: harness.Server, numbers: range) -> tuple[int, float]:
    """Gives the number of refusals, and the longest wait for an answer."""
    connection = connect(node.admin_url)
    refusals, longest = 0, 0.0
    for number in numbers:
        body = json.dumps({"prefix": f"https://{HOST}/products/{number}/"}).encode()
        while True:
            began = time.monotonic()
            connection.request("POST", "/purge", body)
            response = connection.getresponse()
            answer = response.read()
            longest = max(longest, time.monotonic() - began)
            if response.status == 200:
                break
            if response.status != 429:
                raise RuntimeError(f"a purge got {response.status}: {answer!r}")
            refusals += 1
            time.sleep(int(response.headers["Retry-After"]))
    connection.close()
    return refusals, longest


def storm(case: str, node: harness.Server, numbers: range, sample: set[int]) -> list[str]:
    before = node.metrics()["larder_store_objects"]
    began = time.monotonic()
    with ThreadPoolExecutor(CLIENTS) as clients:
        shares = [numbers[i::CLIENTS] for i in range(CLIENTS)]
        results = list(clients.map(lambda share: send_purges(node, share), shares))
    seconds = time.monotonic() - began
    hits = len(sample & stored_sample(node))
    after = node.metrics()["larder_store_objects"]
    return [case, f"{seconds:.0f}", f"{max(wait for _, wait in results):.1f}",
            str(sum(refusals for refusals, _ in results)), f"{before:,.0f}", f"{after:,.0f}",
            f"{hits:,} of {len(sample):,}",
            harness.verdict(after == before and hits == len(sample))]


def main() -> int:
    parser = harness.options(__doc__)
    parser.add_argument("--purges", type=int, default=50_000, help="default 50000")
    arguments = parser.parse_args()
    build, count = arguments.build, arguments.purges
    numbers = [range(i * count, (i + 1) * count) for i in range(3)]
    flags = ["--size", "1GiB", "--policy", "lru"]
    with harness.origin(build) as origin, harness.scratch(build) as store:
        with harness.node(build, origin.url, *flags, store=store) as node:
            fill(build, node)
            sample = stored_sample(node)
            if len(sample) < len(SAMPLE) / 2:
                raise RuntimeError("most of the sample was not stored")
            rows = [storm("As filled", node, numbers[0], sample)]
        with harness.node(build, origin.url, *flags, store=store) as node:
            rows.append(storm("After a restart", node, numbers[1], sample))
        with harness.node(build, origin.url, *flags, "--ram", "32MiB", store=store) as node:
            rows.append(storm("With 32 MiB of RAM", node, numbers[2], sample))
    harness.print_table([f"{count:,} purges", "Seconds", "Longest wait", "Refused",
                         "Objects before", "After", "Sample that hits", "None lost"], rows)
    return 0 if all(row[-1] == harness.verdict(True) for row in rows) else 1


if __name__ == "__main__":
    harness.run(main)
