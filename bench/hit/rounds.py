"""Starts the servers for a kind of case, and gives each its turn in every round."""

import contextlib
import dataclasses
import time
from collections.abc import Iterator
from dataclasses import dataclass

import caches
import harness
from hit import cases, cgroup, load
from hit.cases import Kind, Plan

TWO_THREADS = ", 2 threads"
SETTLE_SECONDS = 0.1


@dataclass
class Sample:
    requests: int
    cpu_us: float
    per_second: float
    p99_ms: float
    memory_mib: float
    share: float | None  # Of misses that were stored, or of bytes that were read from disk.


@dataclass
class Entrant:
    server: harness.Server
    cores: list[int]
    group: cgroup.Group | None
    idle_load: float = 0.0  # CPU seconds per second, with nothing to do.

    def busy_seconds(self) -> float:
        """A clock that stands still while the server is idle."""
        return self.server.cpu_seconds() - self.idle_load * time.monotonic()


def measure_idle_load(entrants: list[Entrant]) -> None:
    time.sleep(0.5)
    start, before = time.monotonic(), [each.server.cpu_seconds() for each in entrants]
    time.sleep(1)
    for each, cpu in zip(entrants, before):
        each.idle_load = (each.server.cpu_seconds() - cpu) / (time.monotonic() - start)


@contextlib.contextmanager
def started(kind: Kind, names: list[str], origin_url: str,
            plan: Plan) -> Iterator[dict[str, Entrant]]:
    with contextlib.ExitStack() as stack:
        common = caches.Setup(
            origin_url, *plan.store_and_ram(kind),
            certificate=harness.certificate(stack.enter_context(harness.scratch(plan.build))),
            fits_memory=kind not in (Kind.MISS, Kind.DISK))
        entrants = {}
        for name in names:
            for threads in (1, 2) if kind is Kind.THREADS else (1,):
                group = stack.enter_context(cgroup.new_group()) if kind is Kind.DISK else None
                setup = dataclasses.replace(common, threads=threads, cores=load.CORES[:threads],
                                            launcher=group.launcher() if group else ())
                directory = stack.enter_context(harness.scratch(plan.build))
                server = stack.enter_context(caches.running(plan.recipes[name], setup, directory))
                label = name + TWO_THREADS if threads == 2 else name
                entrants[label] = Entrant(server, load.CORES[:threads], group)
        if kind in (Kind.MISS, Kind.EVICT):
            measure_idle_load(list(entrants.values()))
        yield entrants


def take_turn(workload: cases.Workload, entrant: Entrant, number: int) -> Sample:
    server, case = entrant.server, workload.case
    server.pin(entrant.cores)
    read_before, cpu_before = server.disk_read_bytes(), server.cpu_seconds()
    result = workload.run(server, number)
    time.sleep(SETTLE_SECONDS)
    cpu = server.cpu_seconds() - cpu_before
    share = None
    if case.kind is Kind.DISK:
        share = (server.disk_read_bytes() - read_before) / (result.requests * case.size)
    elif case.kind in (Kind.MISS, Kind.EVICT):
        share = workload.share_stored(server, number, result.requests)
    return Sample(result.requests, 1e6 * cpu / result.requests, result.requests / result.seconds,
                  result.p99_ms, server.memory_bytes() / harness.MIB, share)


def measure(workload: cases.Workload, entrants: dict[str, Entrant]) -> dict[str, list[Sample]]:
    plan = workload.plan
    samples: dict[str, list[Sample]] = {name: [] for name in entrants}
    for name, entrant in entrants.items():
        workload.warm(entrant.server)
        if entrant.group:
            entrant.group.limit(name, plan.disk_memory)
    put_off = dict.fromkeys(entrants, 0.0)
    turn_ended: dict[str, float] = {}
    order = list(entrants)
    for number in range(plan.rounds):
        for name in order:
            entrant = entrants[name]
            if name in turn_ended:
                put_off[name] += entrant.busy_seconds() - turn_ended[name]
            samples[name].append(take_turn(workload, entrant, number))
            turn_ended[name] = entrant.busy_seconds()
        order = order[1:] + order[:1]
    if workload.case.kind in (Kind.MISS, Kind.EVICT):
        # Misses leave work for later, in lumps: nginx removes files, and Larder trains its model.
        for name, turns in samples.items():
            seconds = max(0.0, put_off[name] + entrants[name].busy_seconds() - turn_ended[name])
            for turn in turns:
                turn.cpu_us += 1e6 * seconds / sum(each.requests for each in turns)
    return samples
