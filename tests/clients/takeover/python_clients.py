"""usage: python_clients.py MODE write|read SERVER=WEIGHT... < KEYS"""

import sys

import memcache
from django.conf import settings
from django.core.cache import caches
from pymemcache import HashClient, serde

mode, action, *entries = sys.argv[1:]
weights = {server: int(weight) for server, weight in (entry.split("=") for entry in entries)}
keys = sys.stdin.buffer.read().decode().splitlines()


def django(**more):
    backend = "django.core.cache.backends.memcached.PyMemcacheCache"
    settings.configure(CACHES={"default": {"BACKEND": backend, "LOCATION": list(weights), **more}})
    return caches["default"]


def pymemcache(**options):
    return HashClient(list(weights), serde=serde.pickle_serde, default_noreply=False, **options)


def python_memcache():
    return memcache.Client([(f"unix:{server}" if server.startswith("/") else server, weight)
                            for server, weight in weights.items()], socket_timeout=30)


client = {
    "django": lambda: django(KEY_PREFIX="site"),
    "pymemcache": pymemcache,
    "pymemcache-prefix": lambda: pymemcache(key_prefix=b"app:"),
    "python-memcache": python_memcache,
}[mode]()
if action == "write":
    for key in keys:
        client.set(key, key)
print(sum(client.get(key) == key for key in keys))
