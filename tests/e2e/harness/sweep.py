"""What the tests of sweeps share."""

import re
from urllib.parse import unquote

from .chashd import address_of
from .resize import Resizable
from .timing import wait_until

ID_KEY = "chashd:1:id"
CLAIM_KEY = "chashd:1:sweep"

# A sweep at this rate outlasts any test that has a few hundred keys on a backend.
SLOW = {"sweep_rate": 5}
FAST = {"sweep_rate": 1000000}


class Swept(Resizable):
    """A Resizable with `sweep`, whose first refill, if it has `copies`, is over."""

    def __init__(self, lab, backends, count, top=None, **settings):
        super().__init__(lab, backends, count, top, **{"sweep": True, **FAST, **settings})
        if self.pool.get("copies", 1) > 1 and "backend_tls" not in settings:
            wait_until(lambda: all(is_marked_full(lab, backend) for backend in backends[:count]), "the ids")

    def stat(self, name):
        return self.proxy.stats()[name]

    def change(self, **settings):
        """Reloads with the same backends."""
        self.resize(self.pool["backends"], **settings)

    def wait_until_listing(self):
        """Returns once a sweep has listed another key."""
        listed = self.stat("sweep_keys_listed")
        wait_until(lambda: self.stat("sweep_keys_listed") > listed, "the sweep to list a key")

    def wait_until_swept(self):
        """Returns once the sweep has ended, and the removed backends have left the pool."""
        self.proxy.wait_for_stat("sweep_running", 0)
        wait_until(lambda: not any(value for name, value in self.proxy.stats("backends").items()
                                   if name.endswith(":leaving")), "the removed backends to leave")

    def wait_for_log(self, text, count=1):
        wait_until(lambda: self.proxy.log().count(text) >= count, f"the log to say {text!r}")

    def refills(self, backend):
        return self.proxy.stats("backends")[f"{address_of(backend)}:refills"]


def is_marked_full(lab, backend):
    with lab.client(backend) as client:
        return (client.get(ID_KEY) or b"").endswith(b" full")


def keys_on(server, **options):
    """The keys that a server lists, without chashd's records."""
    def try_listing():
        with server.client(**options) as client:
            client.send("lru_crawler metadump hash\r\n")
            listing = b""
            while not re.search(rb"^(END|BUSY.*|ERROR.*)\r\n", listing[-100:], re.M):
                listing += client.read_until(b"\r\n")
        return listing.endswith(b"END\r\n") and listing.decode()

    keys = map(unquote, re.findall(r"^key=(\S+)", wait_until(try_listing, "a listing"), re.M))
    return {key for key in keys if not key.startswith("chashd:")}


def assert_on_owners_alone(proxy, servers, keys, copies=1, backends=None, **options):
    """`backends` are what the config has in the place of `servers`, if that differs."""
    held = {address_of(backend): keys_on(server, **options)
            for backend, server in zip(backends or servers, servers)}
    for key, owner in proxy.locate(keys).items():
        holders = [name for name in held if key in held[name]]
        owners = owner.split()
        assert len(holders) == copies and set(owners) <= set(holders), (key, owners, holders)
    assert set().union(*held.values()) == set(keys)
