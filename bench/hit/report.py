"""Medians, ratios by round, and the tables of docs/performance.md."""

import statistics
from dataclasses import dataclass

import caches
import harness
from hit.cases import Case, Kind
from hit.rounds import TWO_THREADS, Sample

SHARES = {Kind.MISS: "stored", Kind.EVICT: "stored", Kind.DISK: "read from disk"}
# With less, Larder did not do the case's work, and its figure cannot meet a target.
LEAST_SHARE = {Kind.MISS: 0.95, Kind.EVICT: 0.95, Kind.DISK: 0.85}
COLUMNS = {"Larder": [caches.LARDER], "nginx": [caches.NGINX, caches.NGINX_SENDFILE],
           "Varnish": [caches.VARNISH], "Traffic Server": [caches.TRAFFIC_SERVER]}


@dataclass(frozen=True)
class Outcome:
    case: Case
    samples: dict[str, list[Sample]]

    def median(self, server: str, figure: str = "cpu_us") -> float:
        return float(statistics.median(getattr(each, figure) for each in self.samples[server]))

    def ratios(self, over: str, under: str, figure: str = "cpu_us") -> list[float]:
        return [getattr(one, figure) / getattr(other, figure)
                for one, other in zip(self.samples[over], self.samples[under])]

    def best_peer(self) -> str | None:
        """The one against which Larder does worst."""
        if caches.LARDER not in self.samples or self.case.kind is Kind.THREADS:
            return None
        ratios = {name: statistics.median(self.ratios(name, caches.LARDER))
                  for name in self.samples if name in caches.PEERS}
        return min(ratios, key=lambda name: ratios[name]) if ratios else None

    def share(self, server: str) -> str:
        return f"{self.median(server, 'share'):.0%}"

    def verdict(self, peer: str) -> str:
        kind = self.case.kind
        if kind in SHARES and self.median(caches.LARDER, "share") < LEAST_SHARE[kind]:
            return f"not comparable, with {self.share(caches.LARDER)} {SHARES[kind]}"
        ratio = statistics.median(self.ratios(peer, caches.LARDER))
        return harness.verdict(ratio >= self.case.target)


def spread(ratios: list[float]) -> str:
    return f"{statistics.median(ratios):.2f} ({min(ratios):.2f} to {max(ratios):.2f})"


def print_case(name: str, outcome: Outcome) -> None:
    case, samples = outcome.case, outcome.samples
    share = [SHARES[case.kind]] if case.kind in SHARES else []
    harness.print_table(
        [name, "CPU us/request", "least", "most", "over Larder's", "requests/s", "p99 ms", "MiB",
         *share],
        [[f"  {server}", f"{outcome.median(server):.1f}",
          f"{min(each.cpu_us for each in turns):.1f}", f"{max(each.cpu_us for each in turns):.1f}",
          spread(outcome.ratios(server, caches.LARDER))
          if caches.LARDER in samples and server != caches.LARDER else "",
          f"{outcome.median(server, 'per_second'):,.0f}", f"{outcome.median(server, 'p99_ms'):.1f}",
          f"{outcome.median(server, 'memory_mib'):.0f}", *(outcome.share(server) for _ in share)]
         for server, turns in samples.items()])
    if peer := outcome.best_peer():
        print(f"  The best peer's CPU ({peer}) over Larder's: "
              f"{spread(outcome.ratios(peer, caches.LARDER))}; target at least {case.target}: "
              f"{outcome.verdict(peer)}")
    elif caches.LARDER + TWO_THREADS in samples:
        ratios = outcome.ratios(caches.LARDER + TWO_THREADS, caches.LARDER)
        print(f"  Two threads' CPU over one's: {spread(ratios)}; target at most {case.target}: "
              f"{harness.verdict(statistics.median(ratios) <= case.target)}")
    print()


def cpu_cell(outcome: Outcome, servers: list[str]) -> str:
    ran = [server for server in servers if server in outcome.samples]
    if not ran:
        return "no TLS" if outcome.case.tls and caches.VARNISH in servers else ""
    best = min(ran, key=outcome.median)
    note = f" ({outcome.share(best)})" if outcome.case.kind in SHARES else ""
    return f"{outcome.median(best):.1f}{note}"


def print_comparison(outcomes: list[Outcome]) -> None:
    """This build beside the one given with --compare."""
    rows = [[each.case.title + threads,
             *(cpu_cell(each, [name + threads]) for name in (caches.LARDER, caches.OTHER_LARDER)),
             spread(each.ratios(caches.LARDER + threads, caches.OTHER_LARDER + threads))]
            for each in outcomes
            for threads in [TWO_THREADS if each.case.kind is Kind.THREADS else ""]
            if {caches.LARDER + threads, caches.OTHER_LARDER + threads} <= each.samples.keys()]
    if rows:
        print()
        harness.print_markdown(
            ["CPU per request, µs", "This build", "The other", "This over the other"], rows)


def print_markdown(outcomes: list[Outcome]) -> None:
    if compared := [(each, peer) for each in outcomes if (peer := each.best_peer())]:
        harness.print_markdown(
            ["CPU per request, µs", *COLUMNS, "Best peer over Larder", "Target"],
            [[each.case.title, *(cpu_cell(each, servers) for servers in COLUMNS.values()),
              spread(each.ratios(peer, caches.LARDER)),
              f"{each.case.target}: {each.verdict(peer)}"] for each, peer in compared])
        print()
        harness.print_markdown(
            ["Larder over that peer", "Peer", "Requests a second", "p99 latency", "Memory"],
            [[each.case.title, peer, *(spread(each.ratios(caches.LARDER, peer, figure))
                                       for figure in ("per_second", "p99_ms", "memory_mib"))]
             for each, peer in compared])
        print()
    for each in outcomes:
        if each.case.kind is Kind.THREADS:
            harness.print_markdown(
                [f"{each.case.title}, µs", "One thread", "Two threads", "Two over one"],
                [[name, f"{each.median(name):.1f}", f"{each.median(name + TWO_THREADS):.1f}",
                  spread(each.ratios(name + TWO_THREADS, name))]
                 for name in each.samples if not name.endswith(TWO_THREADS)])
