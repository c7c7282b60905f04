"""What the fault tests share: a fleet behind relays, and questions about its health."""

from .chashd import CHASHD, address_of
from .client import Client
from .timing import SLOWDOWN, wait_until

FAILING_CHASHD = CHASHD + "-failing"
DOWN = b"SERVER_ERROR backend is down"

QUICK_PROBES = {"probe_interval": "20ms"}
# For tests that wait for a stall to be noticed. A cut or a kill is noticed at once, whatever the timeout.
SHORT_TIMEOUT = {"timeout": f"{500 * SLOWDOWN}ms"}


def backend_stats(proxy):
    """Of the backends of every pool that listens."""
    stats = {}
    for address in proxy.listeners:
        with Client(address, tls=proxy.tls) as client:
            stats.update(client.stats("backends"))
    return stats


def backend_stat(proxy, backend, field):
    return backend_stats(proxy)[f"{address_of(backend)}:{field}"]


def state_of(proxy, backend):
    return backend_stat(proxy, backend, "state")


def is_healed(proxy):
    """Whether every backend is up, with an empty journal."""
    good = {"state": "up", "journal_keys": 0}
    fields = [(name.rpartition(":")[2], value) for name, value in backend_stats(proxy).items()]
    assert set(good) <= {field for field, _ in fields}
    return all(value == good[field] for field, value in fields if field in good)


class Rig:
    """A chashd whose backends are relays to real servers. The first backend is the one that tests break.

    With `failover="spare"`, one more server makes up a pool of that name. `clients` has one on each worker.
    """

    def __init__(self, lab, count=3, top=None, record=False, **settings):
        has_spare = settings.get("failover") == "spare"
        self.servers = lab.fleet(count + has_spare)
        self.relays = [lab.relay(server, record=record) for server in self.servers]
        self.server, self.relay = self.servers[0], self.relays[0]
        self.config = lab.config(self.relays[:count], top, **{**QUICK_PROBES, **settings})
        if has_spare:
            self.config["pools"]["spare"] = {"backends": self.relays[count:], **QUICK_PROBES}
        self.proxy = lab.chashd(self.config)
        self.clients = [self.proxy.client() for _ in range(self.config["workers"])]
        self.client = self.clients[0]

    def keys(self, count=1, index=0):
        return self.proxy.keys_owned_by(self.relays[index], count, pool="main")

    def wait_for(self, state, index=0):
        wait_until(lambda: state_of(self.proxy, self.relays[index]) == state, f"backend {index}: {state}")

    def cut(self, index=0):
        """Returns once the backend is marked down."""
        self.relays[index].cut()
        self.wait_for("down", index)

    def restore(self, index=0):
        """Returns once the backend is marked up."""
        self.relays[index].restore()
        self.wait_for("up", index)

    def servers_with(self, key):
        """The indexes of the servers that have the key, asked directly."""
        return [i for i, server in enumerate(self.servers) if server.client().get(key) is not None]

    def seen(self, key):
        """The values that the workers return for the key, by get and by mg."""
        return ({client.get(key) for client in self.clients}
                | {client.meta(f"mg {key} v").value for client in self.clients})
