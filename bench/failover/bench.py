"""A cluster on etcd replays a trace while its nodes and etcd fail, with every byte checked.

One node is cut off and comes back, a fourth joins, etcd restarts, and the balancer is killed and
comes back. Pages are changed and purged during each of these, and read through every living node.
"""

import contextlib
import json
import subprocess
import time
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import harness
from failover.actors import FORMS_HOST, PAGES_HOST, Daemon, Etcd, Node, Pages, Replay, wait_until
from failover.network import Network, Port

TRACE = "wiki-text-windows"
LEASE_SECONDS = 2
BY_TAG = {"tag": "pages"}
BY_PREFIX = {"prefix": f"http://{PAGES_HOST}/"}


@dataclass
class Load:
    trace: Path
    store_size: str
    flags: list[object]


def generate(larder: Path, file: Path, shape: str) -> Path:
    subprocess.run([larder, "trace", "generate", f"zipf:{shape}", "--output", file], check=True,
                   capture_output=True)
    return file


class Drill:
    def __init__(self, larder: Path, directory: Path, load: Load,
                 cleanup: contextlib.ExitStack) -> None:
        self.larder, self.load, self.cleanup = larder, load, cleanup
        self.network, self.pages, self.etcd = Network(), Pages(), Etcd(directory)
        self.origin_port = origin = Port()
        self.origin = Daemon([larder, "origin", "--listen", origin.address, "--trace", load.trace],
                             directory / "origin.log", f"{origin.url}/_origin/tally")
        config = {
            "threads": 1, "policy": "lru", "store": {"size": load.store_size, "ram": "16MiB"},
            "routes": [{"origin": origin.url}, {"host": PAGES_HOST, "origin": self.pages.url},
                       {"host": FORMS_HOST, "origin": self.pages.url}],
            "cluster": {
                "secret": "the failover drill's secret", "window": "1s", "read_timeout": "500ms",
                "connect_timeout": "500ms", "retry_interval": "500ms",
                "purge_timeout": f"{LEASE_SECONDS}s",
                "etcd": {"endpoints": [self.network.relay(self.etcd.port).url],
                         "lease": f"{LEASE_SECONDS}s"}}}
        self.nodes = [Node(larder, directory / name, self.network, config) for name in "abcd"]
        for daemon in (self.etcd, self.origin, *self.nodes):
            cleanup.callback(daemon.kill)
        # Each node also has a light load of its own, which it keeps for as long as it lives.
        self.light = generate(larder, directory / "light.tr", "requests=50,objects=30,rate=50")
        self.replays: list[Replay] = []
        self.living: dict[Node, Replay] = {}
        self.began = time.monotonic()

    def say(self, event: str) -> None:
        print(f"{time.monotonic() - self.began:5.1f} s  {event}", flush=True)

    def replay(self, nodes: Sequence[Node], *words: object) -> Replay:
        self.replays.append(Replay([self.larder, "replay", *words], nodes))
        self.cleanup.callback(self.replays[-1].abort)
        return self.replays[-1]

    def start(self, node: Node) -> None:
        node.start()
        self.living[node] = self.replay([node], self.light, "--send-size", "--speed", 1)
        self.pages.read([node])

    def await_ring(self, nodes: Sequence[Node]) -> None:
        def agree() -> bool:
            views = [node.status() for node in nodes]
            return all(
                view["may_serve"] and view["etcd"]["reachable"] and view["ring_version"] > 0
                and {member["name"] for member in view["members"]} == {n.name for n in nodes}
                for view in views)
        wait_until(agree, f"{', '.join(node.log.stem for node in nodes)} serve on a ring of theirs")
        self.pages.read(list(self.living))

    def purge(self, node: Node, subject: dict[str, str]) -> None:
        self.say(f"purged: {json.dumps(self.pages.change(node, subject))}")

    def run(self) -> None:
        a, b, c, d = self.nodes
        self.etcd.start()
        self.origin.start()
        self.start(a)
        self.await_ring([a])
        self.start(b)
        self.start(c)
        self.await_ring([a, b, c])
        main = self.replay([b, c], self.load.trace, *self.load.flags)
        self.purge(a, BY_TAG)
        self.pages.read([a, b, c])

        self.pages.forms(b)
        self.say("b is cut off from etcd and from its peers")
        assert b.process
        self.network.cut_off(b.process.pid, b.port)
        self.purge(c, BY_PREFIX)
        self.pages.read([a, b, c])
        self.await_ring([a, c])
        self.purge(a, BY_TAG)
        posted = self.pages.forms(a, post="a change")
        self.say("b comes back")
        self.network.mend()
        self.pages.read([a, b, c])
        self.await_ring([a, b, c])
        wait_until(lambda: self.pages.forms(b) == posted, "b hears of the POSTs that it missed")

        self.say("d joins")
        self.start(d)
        self.purge(b, BY_TAG)
        self.await_ring([a, b, c, d])

        self.say("etcd is killed")
        self.etcd.kill()
        time.sleep(LEASE_SECONDS)
        wait_until(lambda: all(node.status()["may_serve"] for node in self.nodes),
                   "all serve from their stores without etcd")
        self.purge(d, BY_PREFIX)
        self.pages.read([a, b, c, d])
        self.say("etcd comes back")
        self.etcd.start()
        self.await_ring([a, b, c, d])

        self.living.pop(a).finish()
        self.say("a is killed")
        a.kill()
        self.purge(c, BY_TAG)
        self.await_ring([b, c, d])
        self.say("a comes back")
        self.start(a)
        self.await_ring([a, b, c, d])
        main.finish()
        for replay in self.replays:
            replay.finishing = True
        for replay in self.replays:
            replay.join()
        self.say(f"done; passes over the trace: {len(main.results)}")

    def report(self) -> bool:
        results = [result for replay in self.replays for result in replay.results]
        for result in results:
            if result.get("errors") or not result.get("complete"):
                print(f"A replay failed: {json.dumps(result)}")
        requests, errors, wrong = (sum(result.get(name, 0) for result in results)
                                   for name in ("requests", "errors", "wrong_bytes"))
        tally = self.pages.tally
        print()
        harness.print_table(
            ["Requests", "Failed", "Wrong bytes", "Reads of pages", "Failed", "Purged versions"],
            [[f"{requests:,}", errors, wrong, tally.total(), tally["failed"], tally["old"]]])
        return (all(result.get("complete") for result in results) and errors == 0
                and tally["right"] == tally.total() > 0)


def main() -> int:
    parser = harness.options(__doc__)
    parser.add_argument("--generated", action="store_true",
                        help=f"a light load on a generated trace, in place of {TRACE}")
    arguments = parser.parse_args()
    larder = arguments.build / "larder"
    with harness.scratch(arguments.build) as directory, contextlib.ExitStack() as cleanup:
        if arguments.generated:
            shape = "requests=300,objects=200,rate=200,size=64KiB,max-size=2MiB"
            load = Load(generate(larder, directory / "main.tr", shape), "32MiB", ["--speed", 1])
        elif trace := harness.find_trace(arguments.traces, TRACE):
            load = Load(trace, "256MiB", ["--connections", 32])
        else:
            return 0
        drill = Drill(larder, directory, load, cleanup)
        met = False
        try:
            drill.run()
            met = drill.report()
        finally:
            for node in drill.nodes:
                if not met and node.log.exists():
                    print(f"\n{node.log.stem}, {node.name}:\n{node.log.read_text()}")
    print("\nTarget: no failed request, no wrong byte and no purged version:", harness.verdict(met))
    return 0 if met else 1


if __name__ == "__main__":
    harness.run(main)
