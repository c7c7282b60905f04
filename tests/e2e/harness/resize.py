"""What the tests of warm-up, copies and routes share."""

from .chashd import address_of
from .faults import QUICK_PROBES, state_of
from .timing import wait_until

KEYS = [f"key{i}" for i in range(2000)]


class Resizable:
    """A chashd over the first `count` of `backends`, with a long warm-up and a client on each worker."""

    def __init__(self, lab, backends, count, top=None, **settings):
        self.config = lab.config(backends[:count], top, **{**QUICK_PROBES, "warmup": "1h", **settings})
        self.pool = self.config["pools"]["main"]
        self.proxy = lab.chashd(self.config)
        self.clients = [self.proxy.client() for _ in range(self.config["workers"])]
        self.client = self.clients[0]

    def resize(self, backends, **settings):
        self.pool.update(backends=backends, **settings)
        assert self.proxy.reload(self.config)

    def wait_for(self, backend, state):
        wait_until(lambda: state_of(self.proxy, backend) == state, f"{address_of(backend)} to be {state}")

    def moved(self):
        return self.proxy.stats()["warmup_keys_moved"]


def begin(client, request):
    """Returns once chashd has taken up the request, whose reply is still to be read."""
    client.send(f"mn\r\n{request}\r\n")
    assert client.read_line() == b"MN"


def numbered(keys, prefix="value of "):
    """A value for each key that no other key has."""
    return {key: f"{prefix}{key}".encode() for key in keys}


def servers_with(servers, keys):
    """Returns {key: the servers that have it}, asked directly."""
    held = {server: server.client().get_many(keys) for server in servers}
    return {key: [server for server in servers if key in held[server]] for key in keys}
