"""What many proxies serve once writes have missed a backend, and what the hints for those writes cost."""

import random
import time
from collections.abc import Sequence
from contextlib import ExitStack
from dataclasses import dataclass

from fleet import BACKENDS, LOAD, Latency
from proxies_fleet import PROBE_SECONDS, Link, Proxy, SharedFleet, Variant, deletes, sets, stats_of, write
from questions import ask, wait_until
from rig import Failure, Machine

KEYS_WRITTEN = 20  # half are overwritten, and half deleted
WATCH_SECONDS = 7  # more than the guarantee's three probe intervals and a claim's life
POLL_SECONDS = 0.002
LATENCY_SECONDS = 1  # load.c must not come round to its first key again, whose hint may still be waiting


@dataclass(frozen=True)
class Situation:
    name: str
    kills_writer: bool = True
    cuts_all: bool = False
    is_long: bool = False  # enough for every proxy to mark the backend down


SITUATIONS = [
    Situation("one proxy is cut off from a backend, and writes", kills_writer=False),
    Situation("the same, and it is killed after its writes"),
    Situation("all are cut off, the writer is killed, the backend returns", cuts_all=True, is_long=True),
    Situation("the same, before the others have marked it down", cuts_all=True),
]


@dataclass(frozen=True)
class Backlog:
    hints: int
    key_bytes: int
    witness_bytes: float  # on the one that holds most
    delete_seconds: float  # from the first delete at the backend until every key is gone
    return_seconds: float  # from the backend's return until every proxy has it up


def pause_at_random() -> None:
    """Or every round would meet the probes at the same point of their interval."""
    time.sleep(random.uniform(0, PROBE_SECONDS))


class Outages:
    """All proxies but one share a link to the target. Each measurement adds a writer, with its own."""

    def __init__(self, stack: ExitStack, machine: Machine, variant: Variant, count: int) -> None:
        self.fleet, self.variant = SharedFleet(stack, machine), variant
        self.link = Link(self.fleet)
        self.readers = self.fleet.start_proxies(count - 1, variant, self.link)
        (self.unwritten, *self.keys), _ = self.readers[0].keys_by_owner(1 + KEYS_WRITTEN)
        self.target, *self.witnesses = self.fleet.servers

    def start_writer(self) -> Proxy:
        """It has seen the target up, and then lost it."""
        link = Link(self.fleet)
        [writer] = self.fleet.start_proxies(1, self.variant, link)
        link.end()
        writer.await_target_down(self.unwritten)
        return writer

    def await_readers_down(self) -> None:
        for reader in self.readers:
            wait_until(lambda: reader.stats()["backends_up"] < BACKENDS, "the backend to be marked down")

    def watch(self, proxies: Sequence[Proxy], since: float) -> float | None:
        """Returns the seconds to the last old value, or None if they kept coming. A proxy's misses show
        nothing until it uses the target, so each reader must also find a key there that was not written."""
        command = " ".join(["get", self.unwritten, *self.keys])
        absent, last_old, unsettled = set(self.readers), since, since
        while time.monotonic() < unsettled + PROBE_SECONDS:
            for proxy in proxies:
                answer, now = ask(proxy.connection, command), time.monotonic()
                if b"\r\nkept\r\n" in answer:
                    absent.discard(proxy)
                if b"\r\nold\r\n" in answer:
                    last_old = unsettled = now
                elif absent:
                    unsettled = now
            if unsettled > since + WATCH_SECONDS:
                if absent:
                    raise self.fleet.machine.failure(f"{len(absent)} proxies miss a key that nobody wrote")
                return None
            time.sleep(POLL_SECONDS)
        return last_old - since

    def measure_old_values(self, situation: Situation) -> float | None:
        """The time counts from the answer to the writes, or from the target's return."""
        write(self.target, sets([self.unwritten], "kept") + sets(self.keys, "old"))
        with self.start_writer() as writer:
            if situation.cuts_all:
                self.link.stall()
            if situation.is_long:
                self.await_readers_down()
            pause_at_random()
            write(writer.connection, sets(self.keys[::2], "new") + deletes(self.keys[1::2]))
            since = time.monotonic()
            if situation.kills_writer:
                writer.kill()
            if situation.cuts_all:
                pause_at_random()
                since = time.monotonic()
                self.link.resume()
            return self.watch(self.readers if situation.kills_writer else [*self.readers, writer], since)

    def measure_sets(self) -> tuple[Latency, Latency]:
        """Of keys whose owner the writer is cut off from, and of the others."""
        def measure(keys: Sequence[str]) -> Latency:
            load = writer.ready_load(LOAD, keys, set_percent=100, milliseconds=1000 * LATENCY_SECONDS)
            return Latency(*writer.run_load(load)[2:])

        with self.start_writer() as writer:
            of_target, of_others = writer.keys_by_owner(20_000)
            healthy = measure(of_others)
            return measure(of_target), healthy

    def witness_bytes(self) -> list[float]:
        return [stats_of(witness)["bytes"] for witness in self.witnesses]

    def measure_backlog(self, hints: int) -> Backlog:
        """The writes are deletes, so that the witnesses gain nothing but hints. The writer is killed, or its
        own journal would repair the target too."""
        keys, _ = self.readers[0].keys_by_owner(hints)
        write(self.target, sets(keys, "old"))
        with self.start_writer() as writer:
            self.link.stall()
            self.await_readers_down()
            before = self.witness_bytes()
            write(writer.connection, deletes(keys))
            if lost := sum(writer.stats()[name] for name in ("hints_unstored", "hints_lost")):
                raise Failure(f"{lost:.0f} hints were not stored")
        most = max(now - then for now, then in zip(self.witness_bytes(), before))
        deleted = stats_of(self.target)["delete_hits"]
        returned = time.monotonic()
        self.link.resume()
        wait_until(lambda: stats_of(self.target)["delete_hits"] > deleted, "the first delivery")
        began = time.monotonic()
        wait_until(lambda: stats_of(self.target)["delete_hits"] >= deleted + hints, "the last delivery")
        ended = time.monotonic()
        for reader in self.readers:
            reader.await_all_up()
        return Backlog(hints, len(keys[0]), most, ended - began, time.monotonic() - returned)
