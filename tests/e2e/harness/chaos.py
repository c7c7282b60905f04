"""Runs Workloads through a chashd while a seeded schedule breaks and mends its backends."""

import os
import random
import threading
import time

from .faults import is_healed, state_of
from .history import History, value_of
from .timing import in_parallel, wait_until
from .workload import Workload

SEED = int(os.environ.get("HISTORY_SEED", 1))
SOAK_SECONDS = int(os.environ.get("SOAK_SECONDS", 0))
TOP = {"workers": 3, "log_level": "error" if SOAK_SECONDS else "info"}

CLIENTS = 4
KEYS = 160
COLD_KEYS = [b"cold:%d" % i for i in range(600)]

# How to cause each fault, and how to end it. Only a kill loses the server's data.
FAULTS = {
    "cut": (lambda server, relay: relay.cut(), lambda server, relay: relay.restore()),
    "stall": (lambda server, relay: relay.stall(), lambda server, relay: relay.restore()),
    "drop": (lambda server, relay: relay.stall(drop=True), lambda server, relay: relay.restore()),
    "mute": (lambda server, relay: relay.stall(only="replies"), lambda server, relay: relay.restore()),
    "stop": (lambda server, relay: server.pause(), lambda server, relay: server.resume()),
    "kill": (lambda server, relay: server.kill(), lambda server, relay: server.start()),
}


class Load:
    """Clients that work in threads while a schedule runs. A subclass has `_work(name)`, a client's loop."""

    PIPELINES_IN_A_STEP = [2, 30, 100]

    def __init__(self, history, client_count, seed, think_seconds):
        self.history = history
        self.seed = seed
        self.think_seconds = think_seconds
        self.random = random.Random(seed)
        self.outages = 0
        self._names = range(client_count)
        self._pipelines = 0
        self._stopping = threading.Event()

    def run(self, schedule):
        """Calls `schedule`, which makes episodes, while the clients work."""
        clients = [lambda name=name: self._until_stopped(lambda: self._work(name)) for name in self._names]
        in_parallel(*clients, lambda: self._until_stopped(schedule))

    def _until_stopped(self, function):
        try:
            function()
        finally:
            self._stopping.set()

    def _wait(self, condition, what):
        wait_until(lambda: self._stopping.is_set() or condition(), what)
        assert not self._stopping.is_set(), "a client failed"

    def _let_clients_work(self):
        goal = self._pipelines + self.random.choice(self.PIPELINES_IN_A_STEP)
        self._wait(lambda: self._pipelines >= goal, "the clients to make progress")

    def _deck(self, cards):
        """Deals from a shuffled deck, so that even a short run has every kind."""
        while True:
            yield from reversed(self.random.sample(list(cards), len(cards)))


class Chaos(Load):
    """`backends` maps each Relay to its Memcached. A reload picks one of `configs`; the first is in use."""

    def __init__(self, proxy, backends, configs, seed, think_seconds=0):
        super().__init__(History(), CLIENTS, seed, think_seconds)
        self.proxy = proxy
        self.backends = backends
        self.configs = configs
        self.faults_in_sweeps = 0
        self._config = configs[0]
        self._faults = self._deck(FAULTS)

    def episode(self, reloads=True):
        """Breaks a backend or two, with reloads and resets on the way, and mends them."""
        victims = self.random.sample(self._in_use(), self.random.choice([1, 1, 2]))
        faults = [(victim, next(self._faults)) for victim in victims]
        for victim, fault in faults:
            self.faults_in_sweeps += self.proxy.stats()["sweep_running"]
            self._apply(victim, fault, 0)
            if self.random.random() < 0.8:
                self._wait(lambda: state_of(self.proxy, victim) != "up", "a backend to go down")
                self.outages += 1
            self._let_clients_work()
        self._maybe_reset_and_reload(reloads)
        self.random.shuffle(faults)
        for victim, fault in faults:
            self._apply(victim, fault, 1)
            self._let_clients_work()
        if self.random.random() < 0.7:
            self._wait(lambda: is_healed(self.proxy), "the fleet to heal")
            self._let_clients_work()
        self._maybe_reset_and_reload(reloads)

    def change_for_good(self, config):
        """Lets the clients fill the fleet, and then reloads to a config that no episode undoes."""
        self._wait(lambda: self.history.counts["done"] >= 4 * KEYS, "the clients to write")
        self.configs = [config]
        self._config = config
        assert self.proxy.reload(config)

    def resize(self, config, **changes):
        """`changes` are to the settings of the pool "main", for this reload alone."""
        self._config = config
        self.history.note(f"reload to config {self.configs.index(config)}")
        pools = config["pools"]
        assert self.proxy.reload({**config, "pools": {**pools, "main": {**pools["main"], **changes}}})
        self._let_clients_work()

    def finish_sweep(self):
        """Lets the clients work until the warm-up of the last resize is over, and for a while after it."""
        self._wait(lambda: " is over" in self.proxy.log().rpartition("keys move")[2], "the sweep to end")
        self.history.note("the sweep has ended")
        self._let_clients_work()

    def use_cold_keys(self, share):
        """Reads and then changes some keys that the clients leave alone, and so only a sweep moves."""
        keys = self.random.sample(COLD_KEYS, int(share * len(COLD_KEYS)))
        with self.proxy.client() as client:
            workload = Workload(client, self.history, "cold", self.random.random(), 0)
            workload.run([workload.retrieve(keys)])
            workload.change(keys)

    def check_that_everything_hits(self):
        """A proxy that always missed would never be stale. Uses keys that the clients leave alone."""
        values = {b"calm:%d" % i: value_of(b"calm:%d" % i, self.outages) for i in range(50)}
        with self.proxy.client() as client:
            wait_until(lambda: all(client.set(key, value) == b"STORED" for key, value in values.items())
                       and is_healed(self.proxy) and client.get_many(values) == values, "every key to hit")

    def _work(self, name):
        workload = Workload(self.proxy.client(), self.history, name, self.seed, KEYS)
        while not self._stopping.is_set():
            workload.run_pipeline()
            self._pipelines += 1
            time.sleep(self.think_seconds)

    def _in_use(self):
        return [entry["address"] if isinstance(entry, dict) else entry
                for pool in self._config["pools"].values() for entry in pool["backends"]]

    def _apply(self, relay, fault, step):
        self.history.note(f"{fault} of {relay.address} {('begins', 'ends')[step]}")
        FAULTS[fault][step](self.backends[relay], relay)

    def _maybe_reset_and_reload(self, reloads):
        if self.random.random() < 0.3:
            relay = self.random.choice(list(self.backends))
            self.history.note(f"reset of {relay.address}")
            relay.reset()
        if reloads and self.random.random() < 0.6:
            self.resize(self.random.choice(self.configs))
