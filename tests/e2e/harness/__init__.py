"""Real processes and raw sockets for the end-to-end tests. Everything starts from the `lab` fixture:

    def test_a_dead_backend_costs_only_its_keys(lab):
        fleet = lab.fleet(3)
        proxy = lab.chashd(lab.config(fleet))
        client = proxy.client()
        [key] = proxy.keys_owned_by(fleet[0])
        assert client.set(key, b"value") == b"STORED"
        fleet[1].kill()
        assert client.get(key) == b"value"

CHASHD names the program under test, and SANITIZE the sanitizer that it was built with. MEMCACHED names
the server to run, in place of the one on the PATH.
"""

from .chashd import CHASHD, Chashd
from .client import Client, Item, MetaReply, to_bytes
from .dns import Dns, Srv
from .lab import Lab
from .memcached import Memcached
from .net import connect, is_listening, listen, split_address
from .relay import Relay
from .timing import WAIT_SECONDS, SANITIZE, SLOWDOWN, in_parallel, wait_until

__all__ = [
    "CHASHD", "WAIT_SECONDS", "SANITIZE", "SLOWDOWN",
    "Chashd", "Client", "Dns", "Item", "Lab", "Memcached", "MetaReply", "Relay", "Srv",
    "connect", "in_parallel", "is_listening", "listen", "split_address", "to_bytes", "wait_until",
]
