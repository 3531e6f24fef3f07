"""CPU per request for hits and misses, beside nginx, Varnish and Traffic Server.

A server has one core, and the client and the origin have another. In each round every server has
a short turn, so that drift in the machine falls on all alike, and a ratio is the median of the
rounds' ratios. The client often saturates first, which is why the main figure is CPU time per
request and not requests per second. docs/performance.md describes the cases and the tuning.
"""

import argparse
import os
from collections.abc import Iterator
from pathlib import Path

import caches
import harness
from hit import cgroup, load, report, rounds
from hit.cases import CASES, Kind, Plan, Workload


def parse() -> argparse.Namespace:
    servers = [caches.LARDER, *caches.PEERS]
    parser = harness.options(__doc__)
    parser.add_argument("--cases", nargs="+", choices=CASES, default=list(CASES), metavar="CASE",
                        help=f"of {', '.join(CASES)}")
    parser.add_argument("--servers", nargs="+", choices=servers, default=servers, metavar="NAME",
                        help=f"of {', '.join(servers)}")
    parser.add_argument("--compare", type=Path, metavar="BINARY",
                        help=f"a second Larder, which takes part as {caches.OTHER_LARDER}; the "
                             "last table gives this build's CPU over that one's")
    parser.add_argument("--rounds", type=int, default=6, help="default 6")
    parser.add_argument("--seconds", type=int, default=1, help="of load in a turn (default 1)")
    parser.add_argument("--disk-memory", type=int, default=128, metavar="MIB",
                        help="for each server in disk-32k, a tenth of what it stores (default 128)")
    arguments = parser.parse_args()
    if min(arguments.rounds, arguments.seconds, arguments.disk_memory) < 1:
        parser.error("--rounds, --seconds and --disk-memory must be at least 1")
    if arguments.compare and not (arguments.compare.is_file()
                                  and os.access(arguments.compare, os.X_OK)):
        parser.error(f"--compare: {arguments.compare} is not a program")
    arguments.servers = caches.installed(arguments.servers)
    return arguments


def run_kind(kind: Kind, names: list[str], plan: Plan) -> Iterator[report.Outcome]:
    servers = [server for server in plan.recipes if any(CASES[n].suits(server) for n in names)]
    with (harness.origin(plan.build, core=load.CLIENT_CORE) as origin,
          rounds.started(kind, servers, origin.url, plan) as entrants):
        for name in names:
            case = CASES[name]
            suited = {server: entrant for server, entrant in entrants.items()
                      if case.suits(server.removesuffix(rounds.TWO_THREADS))}
            if not suited:
                print(f"Skipping {name}: it is for none of these servers\n")
                continue
            samples = rounds.measure(Workload(case, origin, plan), suited)
            outcome = report.Outcome(case, samples)
            report.print_case(name, outcome)
            yield outcome


def main() -> int:
    arguments = parse()
    build = arguments.build.resolve()
    recipes = {name: recipe for name, recipe in caches.recipes(build, arguments.compare).items()
               if name in (*arguments.servers, caches.OTHER_LARDER)}
    plan = Plan(build, recipes, arguments.rounds, arguments.seconds,
                arguments.disk_memory * harness.MIB)
    if len(load.CORES) == 1:
        print("There is only one core, so the servers share it with the load.\n")
    outcomes: list[report.Outcome] = []
    chosen = [name for name in CASES if name in arguments.cases]
    for kind in Kind:
        if names := [name for name in chosen if CASES[name].kind is kind]:
            try:
                outcomes += run_kind(kind, names, plan)
            except cgroup.Unavailable as error:
                print(f"Skipping {', '.join(names)}: {error}\n")
    report.print_markdown(outcomes)
    report.print_comparison(outcomes)
    return 0


if __name__ == "__main__":
    harness.run(main)
