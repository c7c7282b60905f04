"""Runs Workloads through several proxies while a seeded schedule breaks, kills and resizes.

It keeps within the guarantee's premises: at most two faults at a time, so that each hint keeps a witness;
no kill in the middle of a move or a fill; clocks under a minute apart; no leftovers from an earlier resize.
"""

import threading
import time
from collections import Counter
from contextlib import ExitStack, contextmanager, nullcontext

from .chaos import COLD_KEYS, KEYS, Load
from .client import Client
from .faults import backend_stats, is_healed
from .history import value_of
from .proxies import PHASES, pool_stats
from .shared_history import SharedHistory
from .timing import wait_until
from .workload import Workload

CLIENTS_EACH = 2
COLD_BATCH = 16
EVERYDAY_KEYS, RESERVED_KEYS = COLD_KEYS[:200], COLD_KEYS[200:]
TOTALS = ["hints_delivered", "hints_lost", "warmup_keys_moved", "sweep_keys_deleted"]
WORKLOAD = Workload(None, None, "", 0, KEYS)  # for its keys


class Host:
    """A Proxy, with what the schedule knows of it. Its clients work while `is_open` is set."""

    def __init__(self, name, proxy):
        self.name, self.proxy = name, proxy
        self.view = None
        self.time = None  # in a resize, where its clock is held
        self.phase = None
        self.cut = set()
        self.is_open = threading.Event()
        self.is_dying = False
        self.busy = [threading.Lock() for _ in range(CLIENTS_EACH)]

    def close(self):
        """Returns once it has no request in flight."""
        self.is_open.clear()
        for lock in self.busy:
            with lock:
                pass


class SharedChaos(Load):
    """`totals` sums some of the proxies' stats, and counts what the schedule did."""

    PIPELINES_IN_A_STEP = [2, 10, 30]

    def __init__(self, proxies, seed, think_seconds=0, has_timeouts=False):
        pools = proxies.file.values()
        history = SharedHistory(any("failover" in pool for pool in pools),
                                any("copies" in pool for pool in pools), has_timeouts, bool(proxies.zones))
        super().__init__(history, CLIENTS_EACH * len(proxies), seed, think_seconds)
        self.proxies = proxies
        self.hosts = [Host(f"proxy {i}", proxy) for i, proxy in enumerate(proxies)]
        self.totals = Counter()
        self._resize = None
        self._removed = set()  # backends that only a proxy with an old file still has
        self._holding_stalls = 0  # their writes land when they end, so nothing is settled before that
        self._claimed = set()  # backends whose hints the schedule holds up
        self._visits = 0
        self._cold_keys = []  # those written since the last settlement
        faults = [self._cut_one_off, self._cut_one_off, self._take_away, self._restart_server, self._flush]
        self._faults = self._deck(faults + [self._stall_one] * has_timeouts)
        self._deaths = self._deck([None, "kill", "stop", "restart", "restart all"])
        self._use_layouts(proxies.file)
        for host in self.hosts:
            host.proxy.clock.advance(self.random.randint(-20, 20))
            host.view = history.start(host.name, proxies.servers)

    def run(self, schedule):
        def whole_schedule():
            self._visit(self.hosts[0], lambda workload: workload.change(COLD_KEYS))
            self._settle()
            schedule()
            self._cold_keys = list(COLD_KEYS)
            self._settle()

        super().run(whole_schedule)
        for host in self.hosts:
            self._add_to_totals(host)

    def check_that_everything_hits(self):
        """Proxies that always missed would never be stale. Each reads what the first has written."""
        values = {b"calm:%d" % i: value_of(b"calm:%d" % i, self.outages) for i in range(50)}
        clients = [proxy.client() for proxy in self.proxies]
        wait_until(lambda: all(clients[0].set(key, value) == b"STORED" for key, value in values.items())
                   and all(map(is_healed, self.proxies))
                   and all(client.get_many(values) == values for client in clients), "every key to hit")

    # Faults

    def episode(self):
        """One fault or two, perhaps with a proxy's death in their middle; then all is mended."""
        victim = self.random.choice(self.hosts)
        backends = self.random.sample(self._backends_of(victim), self.random.choice([1, 1, 2]))
        with ExitStack() as faults:
            for backend in backends:
                faults.enter_context(next(self._faults)(victim, backend))
                self._work_a_while(victim)
                victim = self.random.choice([victim, self.random.choice(self.hosts)])
            self._die(victim, next(self._deaths))
            if self.random.random() < 0.5 and self._can_deliver() and not self._holding_stalls:
                self._settle()
                self._work_a_while(self.random.choice(self._running()))
        for host in self.hosts:
            if not host.proxy.running:
                self._start(host)
        self._settle()
        self._delay(self.random.choice(self.hosts))

    def _cut_one_off(self, victim, backend):
        relay = victim.proxy.relays[backend]
        return self._outage("cut", [victim], backend, relay.cut, relay.restore)

    @contextmanager
    def _stall_one(self, victim, backend):
        relay, drops = victim.proxy.relays[backend], self.random.random() < 0.5
        self._holding_stalls += not drops
        with self._outage("stall", [victim], backend, lambda: relay.stall(drop=drops), relay.restore):
            yield
        self._holding_stalls -= not drops

    def _take_away(self, victim, backend):
        relays = [proxy.relays[backend] for proxy in self.proxies]
        return self._outage("outage", self.hosts, backend, lambda: [relay.cut() for relay in relays],
                            lambda: [relay.restore() for relay in relays])

    def _restart_server(self, victim, backend):
        server = self.proxies.servers[backend]
        return self._outage("server's restart", self.hosts, backend, server.kill, server.start)

    @contextmanager
    def _flush(self, victim, backend):
        """At the end, since by then it may be a witness."""
        yield
        self._note("flush", backend)
        self._empty(backend)

    @contextmanager
    def _outage(self, kind, hosts, backend, begin, end):
        self._note(kind, f"of {backend} begins for {', '.join(host.name for host in hosts)}")
        for host in hosts:
            host.cut.add(backend)
        with self.history.fault_begins([host.view for host in hosts], backend):
            self._maybe_claim(backend)
            begin()
        for host in hosts:
            if backend in self._backends_of(host):
                self._wait(lambda: self._states(host).get(backend, "down") == "down", "a backend to go down")
                self.history.saw_down(host.view, backend)
        self.outages += 1
        yield
        self.history.note(f"{kind} of {backend} ends")
        for host in hosts:
            host.cut.remove(backend)
            self.history.returns(host.view, backend)
        self._maybe_claim(backend)
        end()
        with self._pause_for_probes():
            for host in sorted(self._running(), key=lambda host: host not in hosts):
                self._catch_up(host, [backend])

    def _maybe_claim(self, backend):
        """Hints are otherwise delivered so soon that a proxy which did not wait for them would get away."""
        if self.random.random() < 0.7:
            self._note("claim", f"of the hints for {backend}")
            self.proxies.claim(backend)
            self._claimed.add(backend)

    def _release_claims(self):
        while self._claimed:
            self.proxies.release(self._claimed.pop())

    def _delay(self, victim):
        """Holds up one proxy at one backend while the others work, so that they overtake its moves."""
        if not self.history.has_timeouts:
            backend = self.random.choice(self._backends_of(victim))
            self._note("delay", f"of {backend} for {victim.name}")
            victim.proxy.relays[backend].stall(only=self.random.choice(["requests", "replies"]))
            self._let_clients_work()
            victim.proxy.relays[backend].restore()

    def _die(self, victim, death):
        hosts = {None: [], "restart all": self.hosts}.get(death, [victim])
        with self._pause_for_probes():
            for host in hosts:
                self._note(death, f"of {host.name}")
                self._end(host, by_force=death != "stop")
        for host in hosts if death in ("restart", "restart all") else []:
            self._start(host)
        self._let_clients_work()

    def _end(self, host, by_force):
        history = self.history
        if history.has_moves or history.has_copies:
            host.close()
        if history.has_timeouts:
            self._wait(lambda: not pool_stats(host.proxy, "hints_unstored"), "hints to be stored")
        self._add_to_totals(host)
        host.is_dying = True
        host.is_open.clear()
        if by_force and not history.has_sweeps:
            host.proxy.kill()
        else:
            host.proxy.stop()
        host.close()
        host.is_dying = False

    def _start(self, host):
        self.history.note(f"{host.name} starts")
        view = self.history.start(host.name, self.proxies.servers)
        view.is_out_of_date = host.view.is_out_of_date
        host.view = view
        with self._pause_for_probes():
            host.proxy.start()
            self._catch_up(host, self._backends_of(host))
        if view.is_out_of_date:
            self._wait_for_notice(host)
        host.is_open.set()

    def _catch_up(self, host, backends):
        """Reads the keys that hints may be waiting for, until those backends are up unless they are cut."""
        def read():
            self._read(host, self._cold_keys[-2 * COLD_BATCH:])

        def is_up():
            read()
            states = self._states(host)
            return all(states.get(name, "up") == "up" for name in reachable)

        reachable = set(backends) - host.cut
        if claimed := self._claimed & reachable & set(self._backends_of(host, host.phase != "done")):
            host.proxy.repeat_while_probing(claimed, read)
            self._release_claims()
        self._wait(is_up, f"{host.name} to have {sorted(reachable)} up")

    # Resizes

    def roll_out(self, backends, straggler, **changes):
        """Goes through a scheduled resize, with an episode while each phase runs beside the next.

        One proxy gets the file in the phase that `straggler` names. Another starts in the middle.
        """
        resize = self._resize = self.proxies.plan(backends, **changes)
        settings = resize.file["main"]
        late, starter = self.random.sample(self.hosts, 2)
        self._use_layouts(self.proxies.file, resize.final_file)
        self._approach("moving")
        with self._pause():
            for host in self.hosts:
                host.view.is_out_of_date = True
        for host in self.random.sample(self.hosts, len(self.hosts)):
            if host is not late or straggler == "waiting":
                self._give(host, resize.file)
                self._work_a_while(host)
        self._removed -= set(backends)
        self.history.has_moves = settings.get("warmup", "off") != "off"
        self.history.has_sweeps |= self.history.has_moves and "sweep" in settings
        for phase in PHASES[1:]:
            self._cross_into(phase, starter)
            if phase == straggler:
                self._give(late, resize.file)
                self._work_a_while(late)
        self._finish_resize()

    def _approach(self, phase):
        for host in self.hosts:
            self._hold_clock(host, self._resize.starts[phase] - self.random.randint(30, 45))

    def _cross_into(self, phase, starter):
        self._approach(phase)
        first, *others = self.random.sample(self.hosts, len(self.hosts))
        self._enter(first, phase)
        # Keys that no request has used since the resize began, written on both sides of the boundary.
        unused = [key for key in RESERVED_KEYS if key in self.history.moving_keys][PHASES.index(phase) - 1::3]
        self._work_a_while(first, unused[0::2])
        self._work_a_while(others[0], unused[1::2])
        self.episode()
        for host in others:
            self._enter(host, phase)
            self._work_a_while(self.random.choice(self.hosts))
        if phase == "done":
            self._removed = set(self.proxies.servers) - set(self._resize.file["main"]["backends"])
        if phase == "moving":
            self._die(starter, "restart")
        self._settle()
        if phase == "closing":
            if "sweep" in self._resize.file["main"]:
                self._wait(lambda: not any(proxy.stats()["sweep_running"] for proxy in self.proxies),
                           "the sweeps to end")
            self._settle()
            self.history.has_moves = False
            self.history.has_sweeps = self._has_refills()

    def _enter(self, host, phase):
        self._note("entry", f"of {host.name} into {phase}")
        host.phase = phase
        self._hold_clock(host, self._resize.starts[phase] + self.random.randint(0, 10))
        if host.view.is_out_of_date:
            host.proxy.wait_for_stat("health", "degraded")
        else:
            host.proxy.wait_for_stat("resize_phase", phase)
        phases = {proxy.stats()["resize_phase"] for proxy in self.proxies} - {"none"}
        self.totals["phases side by side"] += len(phases) > 1

    def _give(self, host, file):
        """Its new backends may wait for their hints, as at a start."""
        self.history.note(f"{host.name} gets the file")
        self.history.may_miss(host.view, set(file["main"]["backends"]) - set(self._backends_of(host)))
        assert host.proxy.give(file), host.proxy.log()
        host.view.is_out_of_date = False
        for other in self.hosts:
            if other.view.is_out_of_date:
                self._wait_for_notice(other)

    def _wait_for_notice(self, host):
        host.proxy.wait_for_stat("config_out_of_date", 1)
        self.totals["notices seen"] += 1

    def _finish_resize(self):
        """Without a sweep, keys stay behind, which the next resize could bring back."""
        self.proxies.file, self._resize = self._resize.final_file, None
        for host in self.hosts:
            host.time = host.phase = None
            self._give(host, self.proxies.file)
        self._cold_keys = list(COLD_KEYS)
        self._settle()
        self._use_layouts(self.proxies.file)
        if "sweep" not in self.proxies.file["main"]:
            with self._pause():
                for name in self.proxies.servers:
                    self._empty(name)
        self._visit(self.hosts[0], lambda workload: workload.change(COLD_KEYS))

    @staticmethod
    def _hold_clock(host, unix_time):
        host.time = unix_time
        host.proxy.clock.set(unix_time)

    def _use_layouts(self, *files):
        """`chashd locate` cannot take a binary key, so such a key may be anywhere."""
        layouts = [self.proxies.holders(WORKLOAD.text_keys + COLD_KEYS, file) for file in files]
        holders = dict.fromkeys(WORKLOAD.all_keys, set(self.proxies.servers))
        holders.update({key: layouts[0][key] | layouts[-1][key] for key in layouts[0]})
        self.history.holders = holders
        self.history.moving_keys = {key for key in holders if len(files) > 1 and (
            key not in layouts[0] or layouts[0][key] != layouts[1][key])}
        self.history.has_sweeps = self._has_refills()

    def _has_refills(self):
        return self.history.has_copies and "sweep" in self.proxies.file["main"]

    # Settling

    def _can_deliver(self):
        """Whether some proxy has every backend of both layouts."""
        return any(not host.cut and not host.view.is_out_of_date and host.phase != "done"
                   for host in self._running())

    def _settle(self):
        """Waits for the hints with the clients paused. Then no proxy has an excuse, and each is asked."""
        self._release_claims()
        with self._pause():
            self.proxies.wait_for_delivery(self._removed)
            for host in self._running():
                self._catch_up(host, self._backends_of(host))
                host.view.may_miss = set(host.cut)
            self.proxies.wait_for_delivery(self._removed)
            self.history.settle()
            self.history.note("the hints are delivered")
            for host in self.random.sample(self._running(), len(self._running())):
                self._read(host, self._cold_keys + WORKLOAD.all_keys)
            self._cold_keys = []
        for host in self.hosts:
            if host.time:
                host.proxy.clock.set(host.time)

    @contextmanager
    def _pause(self):
        for host in self.hosts:
            host.is_open.clear()
        for host in self.hosts:
            host.close()
        yield
        for host in self._running():
            host.is_open.set()

    def _pause_for_probes(self):
        """On a busy machine, clients that fail fast can starve the relays until every probe times out."""
        return self._pause() if self.history.has_timeouts else nullcontext()

    # Clients

    def _work(self, name):
        host = self.hosts[name // CLIENTS_EACH]
        workload, view = Workload(None, self.history, name, self.seed, KEYS), None
        with ExitStack() as connection:
            while not self._stopping.is_set():
                host.is_open.wait(0.05)
                with host.busy[name % CLIENTS_EACH]:
                    if not host.is_open.is_set():
                        continue
                    try:
                        if view is not host.view:
                            connection.close()
                            workload.client = connection.enter_context(Client(host.proxy.address))
                            view = host.view
                        with self.history.pipeline(name, view):
                            workload.run_pipeline()
                    except ConnectionError:
                        assert host.is_dying, host.proxy.log()
                self._pipelines += 1
                time.sleep(self.think_seconds)

    def _work_a_while(self, writer, keys=None):
        """It also changes keys that the clients leave alone, so that nothing overwrites their old values."""
        keys = keys or self.random.sample(EVERYDAY_KEYS, COLD_BATCH)
        self._cold_keys += keys
        self._visit(writer, lambda workload: workload.change(keys))
        for host in self.random.sample(self._running(), len(self._running())):
            self._read(host, keys[::2])
        self._let_clients_work()

    def _read(self, host, keys):
        if keys:
            self._visit(host, lambda workload: workload.run([workload.meta_retrieve(key) for key in keys]))

    def _visit(self, host, action):
        with Client(host.proxy.address) as client, self.history.pipeline("schedule", host.view):
            action(Workload(client, self.history, "schedule", (self.seed, self._visits), 0))
        self._visits += 1

    # Questions

    def _running(self):
        return [host for host in self.hosts if host.proxy.running]

    @staticmethod
    def _backends_of(host, with_previous=True):
        pools = list(host.proxy.file.values())
        pools += [pool["resize"]["from"] for pool in pools if with_previous and "resize" in pool]
        return sorted({name for pool in pools for name in pool["backends"]})

    @staticmethod
    def _states(host):
        stats = backend_stats(host.proxy)
        return {name.removesuffix(":state"): stats[name] for name in stats if name.endswith(":state")}

    def _empty(self, backend):
        with Client(self.proxies.servers[backend].address) as client:
            assert client.command("flush_all") == b"OK"

    def _note(self, kind, details):
        self.totals[kind] += 1
        self.history.note(f"{kind} {details}")

    def _add_to_totals(self, host):
        self.totals.update({name: pool_stats(host.proxy, name) for name in TOTALS})
