"""Several chashd over the same servers, each with its own clock and its own way to each server:

    proxies = Proxies(lab, 2, ["a", "b", "c"], spares=["d"], coordinate=True, warmup="10m")
    first, second = proxies
    first.cut("a")                           # the second still reaches it
    first.restore("a")
    proxies.wait_for_delivery()
    resize = proxies.plan(["a", "b", "c", "d"])
    proxies.give(resize.file)                # or first.give(...), and proxies.file is the old one
    proxies.enter(resize, "moving")          # or first.enter(...)

Backends have names, since each proxy knows a server by another address. A *file* is a config's `pools`, with
those names in the place of backends, and without `listen`.
"""

import time
from dataclasses import dataclass

from .chashd import Chashd
from .client import Client
from .clock import Clock
from .faults import FAILING_CHASHD, QUICK_PROBES, state_of
from .records import board_key, claim_key, target_id
from .timing import wait_until

PHASES = ["waiting", "moving", "closing", "done"]
CLOSING_SECONDS = 60
WARMUP_SECONDS = {"off": CLOSING_SECONDS, "10m": 600, "1h": 3600}
LEAD_SECONDS = 3600  # from a plan to its `at`, which no test reaches by waiting


@dataclass
class Resize:
    file: dict  # with the `resize` block
    final_file: dict  # without it
    starts: dict  # the Unix time at which each phase begins


class Proxy(Chashd):
    """`relays` has one for each server's name. It can be killed, stopped and started like any Chashd."""

    def __init__(self, lab, relays, file, top, zones):
        self.relays = relays
        self._zones = zones
        self.clock = Clock(lab)
        self.file = file
        self._top = {"workers": 2, **(top or {})}
        self._addresses = {pool: lab.address() for pool in file}
        super().__init__(lab, self.config_for(file), [], None, FAILING_CHASHD, self.clock.env, None, None)

    def config_for(self, file):
        pools = {name: {"listen": self._addresses[name], **self._with_addresses(pool)}
                 for name, pool in file.items()}
        return {**self._top, "pools": pools}

    def _with_addresses(self, settings):
        result = {key: self._with_addresses(value) if key in ("resize", "from") else value
                  for key, value in settings.items()}
        if "backends" in settings:
            result["backends"] = [self._backend(name) for name in settings["backends"]]
        return result

    def _backend(self, name):
        zone = {"zone": self._zones[name]} if name in self._zones else {}
        return {"name": name, "address": self.relays[name], **zone}

    def give(self, file):
        """Writes the file, and reloads if it is running. Returns False if the reload was refused."""
        if not self.running:
            self.write_config(self.config_for(file))
        elif not self.reload(self.config_for(file)):
            return False
        self.file = file
        return True

    def restart(self):
        """By SIGKILL. For SIGTERM, call `stop` and `start`."""
        self.kill()
        self.start()

    def cut(self, name):
        """Returns once the backend is marked down."""
        self.relays[name].cut()
        self.wait_for(name, "down")

    def restore(self, name):
        """Returns once the backend is marked up."""
        self.relays[name].restore()
        self.wait_for(name, "up")

    def wait_for(self, name, state):
        """Returns at once if the proxy is not running."""
        wait_until(lambda: not self.running or state_of(self, name) == state, f"{name} to be {state}")

    def repeat_while_probing(self, names, action, count=6):
        """Calls `action` until it has sent each of those backends more probes than bring one back."""
        goals = {self.relays[name]: self.relays[name].probes + count for name in names}

        def is_over():
            action()
            return all(relay.probes >= goal for relay, goal in goals.items())

        wait_until(is_over, f"{count} probes")

    def enter(self, resize, phase, seconds_in=0):
        """Sets the clock, and waits for the phase if it is running and has the resize."""
        self.clock.set(resize.starts[phase] + seconds_in)
        if self.running and self.file == resize.file:
            self.wait_for_stat("resize_phase", phase)


class Proxies:
    """A sequence of running Proxy. `servers` has a Memcached for each name in `backends` and `spares`.

    `settings` are those of the pool "main". `pools` holds other pools, as a file does.
    `zones` is {name: zone}, and the proxies run in those zones in turn.
    """

    def __init__(self, lab, count, backends, spares=(), top=None, pools=None, record=False, zones=None,
                 **settings):
        self.zones = zones or {}
        pools = {"main": {"backends": list(backends), **settings}, **(pools or {})}
        self.file = {name: {**QUICK_PROBES, **pool} for name, pool in pools.items()}
        names = [name for pool in pools.values() for name in pool["backends"]] + list(spares)
        self.servers = {name: lab.memcached() for name in dict.fromkeys(names)}
        self._lab, self._top, self._record = lab, top, record
        self._thread = lab.loop_thread()
        self._proxies = []
        for _ in range(count):
            self.add()

    def __getitem__(self, index):
        return self._proxies[index]

    def __len__(self):
        return len(self._proxies)

    def add(self, file=None):
        """Starts one more, with the first one's time."""
        relays = {name: self._lab.relay(server, record=self._record, thread=self._thread)
                  for name, server in self.servers.items()}
        zones = sorted(set(self.zones.values()))
        top = {**(self._top or {}), **({"zone": zones[len(self) % len(zones)]} if zones else {})}
        proxy = Proxy(self._lab, relays, file or self.file, top, self.zones)
        proxy.clock.advance(self[0].clock.offset if self else 0)
        self._proxies.append(self._lab.adopt(proxy))
        return proxy

    def owners(self, keys, file=None):
        """Returns {key: its first owner's name} in the layout of a file."""
        path = self._lab.config_file(self[0].config_for(file or self.file))
        return self[0].locate(keys, "main", path)

    def holders(self, keys, file):
        """Returns {key: its owners' names}. On a ring, the next copy is the owner among the rest.

        With zones, of which there must be enough, the rest are those of other zones.
        """
        main = file["main"]
        copies = main.get("copies", 1)
        owners = self.owners(keys, {**file, "main": {**main, "copies": 1, "coordinate": False}})
        result = {key: {owner} for key, owner in owners.items()}
        for name in set(owners.values()) if copies > 1 else ():
            zone = self.zones.get(name, name)
            others = [other for other in main["backends"] if self.zones.get(other, other) != zone]
            rest = {**main, "backends": others, "copies": copies - 1}
            own_keys = [key for key in keys if owners[key] == name]
            for key, later in self.holders(own_keys, {**file, "main": rest}).items():
                result[key] |= later
        return result

    def running(self):
        return [proxy for proxy in self if proxy.running]

    def cut(self, name):
        """Takes a backend away from all. Its server keeps its data."""
        for proxy in self:
            proxy.relays[name].cut()
        self.wait_for(name, "down")

    def restore(self, name):
        for proxy in self:
            proxy.relays[name].restore()
        self.wait_for(name, "up")

    def wait_for(self, name, state):
        for proxy in self:
            proxy.wait_for(name, state)

    # Resizes

    def plan(self, backends, **changes):
        """A resize of "main" from `file`. `changes` are to `copies` or to placement settings in that file."""
        old, now = self.file["main"], self[0].clock.now()
        at = now + LEAD_SECONDS
        closing = at + WARMUP_SECONDS[old.get("warmup", "off")]
        new = {**old, "backends": list(backends), **changes}
        block = {"at": time.strftime("%Y-%m-%dT%H:%M:%SZ", time.gmtime(at)),
                 "from": {key: old[key] for key in ("backends", *changes)}}
        return Resize({**self.file, "main": {**new, "resize": block}}, {**self.file, "main": new},
                      dict(zip(PHASES, (now, at, closing, closing + CLOSING_SECONDS))))

    def give(self, file):
        for proxy in self:
            assert proxy.give(file), proxy.log()

    def enter(self, resize, phase, seconds_in=0):
        """Sets every clock before it waits. Enter the phases in turn, so that only neighbours meet."""
        for proxy in self:
            proxy.clock.set(resize.starts[phase] + seconds_in)
        for proxy in self:
            proxy.enter(resize, phase, seconds_in)

    # Records

    def board(self, name, pool="main"):
        """The lines of a running server's board."""
        with Client(self.servers[name].address) as client:
            return (client.get(board_key(pool)) or b"").decode().splitlines()

    def claim(self, name):
        """Holds up the hints for a backend, as a slow deliverer would: until `release`, or for 2 to 3 s."""
        self._tell_servers(lambda client, pool: client.set(claim_key(name, pool), "", ttl=3))

    def release(self, name):
        self._tell_servers(lambda client, pool: client.delete(claim_key(name, pool)))

    def _tell_servers(self, action):
        for server in filter(lambda server: server.running, self.servers.values()):
            with Client(server.address) as client:
                for pool in self.file:
                    action(client, pool)

    def witnesses(self, removed=()):
        """The names of the running servers with a board that lists hints, other than for `removed`."""
        ignored = {f"hints {target_id(name)}" for name in removed}

        def lists_hints(name):
            lines = {line for pool in self.file for line in self.board(name, pool)}
            return any(line.startswith("hints ") for line in lines - ignored)

        return [name for name, server in self.servers.items() if server.running and lists_hints(name)]

    def wait_for_delivery(self, removed=()):
        """Returns once no running proxy has a hint waiting, and no board lists one.

        Hints for a backend that has left the pool stay on the boards. Name those in `removed`.
        """
        def undelivered():
            return [pool_stats(proxy, "hints_waiting") for proxy in self.running()], self.witnesses(removed)

        try:
            wait_until(lambda: not any(map(any, undelivered())), "the hints to be delivered")
        except AssertionError as error:
            raise AssertionError(f"{error}; hints_waiting and witnesses: {undelivered()}") from None


def pool_stats(proxy, name):
    """The sum of a field of `stats` over its pools."""
    total = 0
    for address in proxy.listeners:
        with Client(address) as client:
            total += client.stats()[name]
    return total
