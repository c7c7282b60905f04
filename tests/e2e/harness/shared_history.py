"""A History of clients of several proxies, judged by the guarantee of `coordinate: true`.

An answered write binds a proxy, which may then return no version that it replaces, if that proxy took it, or
has started or lost each backend that it may have missed since then. So one that missed nothing binds all.
Once the hints are delivered the schedule calls `settle`, and every write so far binds every proxy, with no
excuse. Until then `_excuse` has the guarantee's limits. Time is a count of events, never a clock.
"""

import itertools
import math
from collections import defaultdict
from contextlib import contextmanager
from dataclasses import dataclass, field

from .history import History, Read, Write

UNCONDITIONAL = ("set", "ms", "delete", "md")


@dataclass(eq=False)
class View:
    """What one run of a proxy can reach, and what it must know."""
    name: str
    may_miss: set = field(default_factory=set)  # backends that may be down for it
    failing: set = field(default_factory=set)  # those of them whose fault is about to begin
    knows_until: dict = field(default_factory=dict)  # by backend: it waits for hints from before this time
    is_out_of_date: bool = False


@dataclass(eq=False)
class Pipeline:
    view: View
    sent: int
    may_miss: set
    is_out_of_date: bool
    broken: set = field(default_factory=set)  # backends that failed under it
    writes: list = field(default_factory=list)
    ended: float = math.inf


@dataclass
class SharedWrite(Write):
    pipeline: Pipeline = None  # None once it is settled
    is_conditional: bool = False
    outcome: str = "unanswered"
    ended: float = math.inf
    may_return_for_ever: bool = False


@dataclass
class SharedRead(Read):
    pipeline: Pipeline = None


class SharedHistory(History):
    """Send each pipeline within `pipeline`. The schedule keeps these attributes true:

    `holders` has the names of each key's owners, in both layouts of a resize, and `moving_keys` those that
    change. `has_moves` and `has_sweeps` say whether requests, or sweepers, may be copying values.
    With `has_timeouts`, a busy machine may make any request miss its backend. With `has_zones`, writes
    that cross are put right before both are answered, unless a fault is in the way.
    """

    def __init__(self, has_stand_ins=False, has_copies=False, has_timeouts=False, has_zones=False):
        super().__init__()
        self.has_zones = has_zones
        self.holders = {}
        self.moving_keys = set()
        self.has_moves = self.has_sweeps = False
        self.has_stand_ins, self.has_copies, self.has_timeouts = has_stand_ins, has_copies, has_timeouts
        self._time = itertools.count()
        self._open = {}  # by client
        self._uses = defaultdict(dict)  # {key: {pipeline: whether it writes conditionally}}, until `settle`
        self._returned = set()  # backends whose outage has ended since then

    # What the schedule does

    def may_miss(self, view, backends):
        """Call it before the fault begins."""
        with self._lock:
            view.may_miss.update(backends)
            for pipeline in self._open.values():
                if pipeline.view is view:
                    pipeline.may_miss.update(backends)
                    pipeline.broken.update(backends)

    @contextmanager
    def fault_begins(self, views, backend):
        """Begin the fault inside it. The backend can fail under a pipeline that is sent meanwhile, too."""
        for view in views:
            with self._lock:
                view.failing.add(backend)
            self.may_miss(view, [backend])
        yield
        with self._lock:
            for view in views:
                view.failing.remove(backend)

    def saw_down(self, view, backend):
        if not self.has_timeouts:
            view.knows_until[backend] = math.inf

    def returns(self, view, backend):
        """Call it before the fault ends."""
        with self._lock:
            self._returned.add(backend)
            if view.knows_until.get(backend) == math.inf:
                view.knows_until[backend] = next(self._time)

    def start(self, name, backends):
        """Call it before a proxy starts. Returns its View."""
        with self._lock:
            return View(name, set(backends), knows_until=dict.fromkeys(backends, next(self._time)))

    def settle(self):
        """Call it when no request is in flight, and no hint waits."""
        with self._lock:
            assert not self._open
            for key in self._uses:
                self._settle(self._keys[key].candidates)
            self._uses.clear()
            self._returned.clear()
            self.counts["settlements"] += 1

    def _settle(self, candidates):
        writes = [write for write in candidates.values() if write.pipeline]
        replaced = set().union(*(write.replaces for write in writes if not self._may_stay_undone(write)))
        for version in replaced & candidates.keys():
            if not self._may_land_late(candidates[version]):
                del candidates[version]
        for write in writes:
            self.counts["writes that may have missed"] += bool(self._missed(write.pipeline, write.key))
            write.pipeline, write.replaces = None, set()

    # What the clients do

    @contextmanager
    def pipeline(self, client, view):
        with self._lock:
            pipeline = Pipeline(view, next(self._time), set(view.may_miss), view.is_out_of_date,
                                broken=set(view.failing))
            self._open[client] = pipeline
        try:
            yield
        finally:
            with self._lock:
                for write in pipeline.writes:
                    if not write.answered:
                        self.end_write(write, "unanswered")
                pipeline.ended = next(self._time)
                del self._open[client]

    def begin_write(self, client, key, verb):
        with self._lock:
            pipeline = self._open[client]
            is_conditional = verb.split()[0] not in UNCONDITIONAL or " ME" in verb
            plain = super().begin_write(client, key, f"{verb} through {pipeline.view.name}")
            write = SharedWrite(**vars(plain), pipeline=pipeline, is_conditional=is_conditional)
            self._keys[key].candidates[write.version] = write
            pipeline.writes.append(write)
            self._use(key, pipeline, is_conditional)
            return write

    def end_write(self, write, outcome):
        """A failed write is answered too, so what it would have replaced must go. It leaves the hints."""
        with self._lock:
            state, missed = self._keys[write.key], self._missed(write.pipeline, write.key)
            write.answered, write.outcome, write.ended = True, outcome, next(self._time)
            if outcome == "unanswered" or (outcome != "done" and write.is_conditional):
                write.replaces = set()
            # With copies, the first may have taken it and then failed, before the next declined it.
            if outcome == "declined" and not (self.has_copies and self._may_land_late(write)):
                del state.candidates[write.version]
            # Its proxy may have died between the write at a stand-in and the hint.
            write.may_return_for_ever = outcome == "unanswered" and self.has_stand_ins and bool(missed)
            state.recent.append(f"{write.version} is {outcome}, and may have missed {sorted(missed)}")
            self.counts[outcome] += 1

    def begin_read(self, client, key, touches=False):
        with self._lock:
            pipeline = self._open[client]
            self._use(key, pipeline, touches)
            if touches or self.has_moves:
                verb = "touches" if touches else "reads"
                self._keys[key].recent.append(f"client {client} {verb} through {pipeline.view.name}")
            return SharedRead(**vars(super().begin_read(client, key)), pipeline=pipeline)

    def _use(self, key, pipeline, is_conditional):
        uses = self._uses[key]
        uses[pipeline] = uses.get(pipeline) or is_conditional

    # The guarantee

    def _judge(self, read, version):
        state, view = self._keys[read.key], read.pipeline.view
        candidates = state.candidates
        if version not in candidates:
            self._fail(read, f"version {version} through {view.name}, which no proxy may serve any more")
        found = candidates[version]
        self.counts["hits on another's write"] += bool(found.pipeline) and found.pipeline.view is not view
        newer = filter(None, map(candidates.get, range(version + 1, read.newest + 1)))
        for write in newer:
            if version in write.replaces and self._precedes(write, read):
                excuse = self._excuse(read, found, write)
                if not excuse:
                    self._fail(read, f"version {version} through {view.name}, after {write.version}")
                self.counts[f"excused: {excuse}"] += 1
                state.recent.append(f"{view.name} gives {version} after {write.version}: {excuse}")

    @staticmethod
    def _precedes(write, read):
        return write.ended < read.pipeline.sent or any(write is ahead for ahead in read.after)

    def _excuse(self, read, found, write):
        """Says why `read` may give `found`, although `write` has replaced it."""
        if not self._binds(write, read.pipeline.view):
            return "a hint is on its way"
        if self._may_land_late(found):
            return "a late write"
        if self._may_be_left_on_a_stand_in(read, found, write):
            return "a stand-in"
        if self._may_be_copied(read, write):
            return "a move or a fill"
        return "two writers of copies" if self._may_be_undone(write) else None

    def _missed(self, pipeline, key):
        """The backends that a request may have missed. With failover, any may be a stand-in."""
        holders = self.holders[key]
        if self.has_timeouts or (pipeline.is_out_of_date and key in self.moving_keys):
            return holders | pipeline.may_miss
        missed = holders & pipeline.may_miss
        return pipeline.may_miss if missed and self.has_stand_ins else missed

    def _binds(self, write, view):
        return view is write.pipeline.view or all(write.ended < view.knows_until.get(backend, -1)
                                                  for backend in self._missed(write.pipeline, write.key))

    def _may_land_late(self, write):
        """It had no answer, or a backend failed under it. With copies, it may have succeeded even so."""
        if not write.pipeline or write.may_return_for_ever:
            return write.may_return_for_ever
        was_broken = self.has_timeouts or write.pipeline.broken & self._missed(write.pipeline, write.key)
        return write.outcome == "unanswered" or (was_broken and (write.outcome != "done" or self.has_copies))

    def _may_be_left_on_a_stand_in(self, read, found, write):
        """The reader may lack the owner, and the hint for what another proxy put on a stand-in may wait."""
        if not self.has_stand_ins or not self._missed(read.pipeline, read.key):
            return False
        movers = self._uses[read.key] if self._is_moving(read.key) else []
        return any(pipeline and pipeline.view is not write.pipeline.view and self._missed(pipeline, read.key)
                   for pipeline in [found.pipeline, *movers])

    def _is_moving(self, key):
        return self.has_moves and key in self.moving_keys

    def _may_be_copied(self, read, write):
        """Another proxy took the old value before the write and has yet to take it back, or took it from a
        backend that the write missed. A sweeper's steps are unseen, so only `settle` ends their excuse.
        """
        if not self.has_copies and not self._is_moving(read.key):
            return False
        others = [pipeline for pipeline in self._uses[read.key] if pipeline.view is not write.pipeline.view]
        if self._missed(write.pipeline, write.key):
            return self.has_sweeps or any(other.ended > write.pipeline.sent for other in others)
        if not self.has_copies:  # a move keeps its own proxy's reads away, and a fill does not
            others = [other for other in others if other.view is not read.pipeline.view]
        return self.has_sweeps or any(other.sent < write.ended and other.ended > read.pipeline.sent
                                      for other in others)

    def _may_stay_undone(self, write):
        is_put_right = self.has_zones and not any(
            self._missed(other, write.key) for other in self._uses[write.key])
        return not is_put_right and self._may_be_undone(write)

    def _may_be_undone(self, write):
        """Another proxy's conditional write copies the old value back: one at the same moment, or one on a
        backend that missed this write and has just returned.
        """
        if not self.has_copies:
            return False
        until = math.inf if self._missed(write.pipeline, write.key) & self._returned else write.ended
        return any(is_conditional and other.view is not write.pipeline.view
                   and other.sent < until and other.ended > write.pipeline.sent
                   for other, is_conditional in self._uses[write.key].items())
