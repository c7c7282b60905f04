"""Servers that proxies find by SRV records, as they would a StatefulSet's pods:

    cluster = Cluster(lab, 3, spares=1, warmup="10m")
    proxy = cluster.proxy()                  # with a name server and a clock of its own
    cluster.list(0, 1, 2, 3)                 # or proxy.list(...), for one proxy alone
    cluster.enter("moving")                  # or proxy.enter(...)

Pods go by their numbers. The proxies' clocks stand still, so a phase or an absence lasts until a test moves
them. A resize waits for two of their seconds. With `coordinate`, a second change needs a later second.
"""

import time

from .chashd import Chashd
from .clock import Clock
from .dns import Srv
from .faults import FAILING_CHASHD, QUICK_PROBES
from .net import split_address
from .timing import wait_until

SERVICE = "_memcache._tcp.cache.test"
PHASES = ["waiting", "moving", "closing", "done"]


def wait_for_probes(server, count=20):
    goal = server.stats()["cmd_get"] + 2 * count  # each also reads the board
    wait_until(lambda: server.stats()["cmd_get"] >= goal, f"{count} probes")


class DiscoveringProxy(Chashd):
    def __init__(self, cluster, listed, seconds_ahead):
        lab = cluster.lab
        self.cluster = cluster
        self.dns = lab.dns(cluster.records(listed))
        self.clock = Clock(lab, cluster.started)
        self.clock.advance(seconds_ahead)
        self.config = lab.discovering(self.dns, cluster.discover, cluster.top, **cluster.settings)
        super().__init__(lab, self.config, [], None, FAILING_CHASHD, self.clock.env, None, None)

    def list(self, *pods):
        """Returns once the proxy has acted on an answer with just these pods, if it can get one."""
        self.dns.serve(self.cluster.records(pods))
        if self.running and self.dns.running:
            self.wait_for_lookups()
            wait_until(lambda: self.listed() == set(pods), "the answer to be applied")

    def listed(self):
        stats = self.stats("backends")
        pods = range(len(self.cluster.pods))
        return {pod for pod in pods if stats.get(f"{self.cluster.name(pod)}:absent") == 0}

    def wait_for_lookups(self, count=2):
        """The first to end may have begun earlier."""
        def answers():
            stats = self.stats()
            return stats["discovery_lookups"] - stats["discovery_failures"]

        goal = answers() + count
        wait_until(lambda: answers() >= goal, f"{count} answers")

    def phase(self):
        return self.stats()["resize_phase"]

    def enter(self, phase):
        """Moves the clock on to that phase of the resize that is under way."""
        wait_until(lambda: self.phase() != "none", "a resize")
        while (stats := self.stats())["resize_phase"] != phase:
            now = PHASES.index(stats["resize_phase"])
            assert now < PHASES.index(phase)
            self.clock.advance(stats["resize_seconds_left"])
            wait_until(lambda: self.phase() != PHASES[now], f"the end of {PHASES[now]}")

    def state(self, pod):
        return self.stats("backends").get(f"{self.cluster.name(pod)}:state")

    def wait_for(self, pod, state):
        wait_until(lambda: self.state(pod) == state, f"pod {pod} to be {state}")

    def members(self):
        """The pods that own keys."""
        stats = self.stats("backends")
        return [pod for pod in range(len(self.cluster.pods)) if stats.get(f"{self.cluster.name(pod)}:share")]


class Cluster:
    """`pods` has a Memcached for each. `discover` adds to that block, and `settings` are the pool's."""

    def __init__(self, lab, count, spares=0, discover=None, top=None, **settings):
        self.lab = lab
        self.pods = lab.fleet(count + spares)
        self.listed = range(count)
        self.discover = {"srv": SERVICE, "interval": "20ms", **(discover or {})}
        self.top = top
        self.settings = {**QUICK_PROBES, **settings}
        self.started = int(time.time())
        self.proxies = []

    def host(self, pod):
        return f"cache-{pod}.cache.test"

    def port(self, pod):
        return split_address(self.pods[pod].address)[1]

    def name(self, pod):
        return f"{self.host(pod)}:{self.port(pod)}"

    def records(self, pods):
        hosts = {self.host(pod): [split_address(self.pods[pod].address)[0]] for pod in pods}
        return {SERVICE: [Srv(self.host(pod), self.port(pod)) for pod in pods], **hosts}

    def proxy(self, listed=None, dns_is_up=True):
        """Starts one more, with the first one's time. Returns after its first answer, if it gets one."""
        seconds_ahead = self.proxies[0].clock.offset if self.proxies else 0
        listed = self.listed if listed is None else listed
        proxy = DiscoveringProxy(self, listed, seconds_ahead)
        if not dns_is_up:
            proxy.dns.stop()
        self.proxies.append(self.lab.adopt(proxy))
        if listed and dns_is_up:
            proxy.wait_for_lookups(1)
        return proxy

    def list(self, *pods):
        self.listed = pods
        for proxy in self.proxies:
            proxy.list(*pods)

    def advance(self, seconds):
        for proxy in self.proxies:
            proxy.clock.advance(seconds)

    def wait_for_phase(self, phase):
        for proxy in self.proxies:
            proxy.wait_for_stat("resize_phase", phase)

    def enter(self, phase):
        """Takes every proxy there, one phase at a time, so that only neighbours meet."""
        for step in PHASES[:PHASES.index(phase) + 1]:
            for proxy in self.proxies:
                if PHASES.index(proxy.phase()) < PHASES.index(step):
                    proxy.enter(step)

    def owners(self, keys, pods):
        """Returns {key: pod}, by a file that lists those pods."""
        names = {self.name(pod): pod for pod in pods}
        path = self.lab.config_file(self.lab.config(names))
        return {key: names[name] for key, name in self.proxies[0].locate(keys, path=path).items()}

    def keys(self, count, *owners):
        """Keys that have each of these owners, given as (pod, pods): that pod where those are the members."""
        keys = [f"key{i}" for i in range(count * 100)]
        for pod, pods in owners:
            keys = [key for key, owner in self.owners(keys, pods).items() if owner == pod]
        assert len(keys) >= count
        return keys[:count]
