"""usage: use_pymemcache.py HOST PORT"""

import os
import sys

from pymemcache.client.base import Client

# By default, this client sends its writes with noreply.
client = Client((sys.argv[1], int(sys.argv[2])), timeout=30)
if "LOGIN_USER" in os.environ:
    # It has no setting for a login, but a text login is a set.
    login = "{LOGIN_USER} {LOGIN_PASSWORD}".format_map(os.environ)
    assert client.set("login", login, expire=-1, noreply=False)
values = {f"key:{i}": f"value {i}".encode() for i in range(300)}
awkward = b"\0\r\nEND\r\n\xff" * 20_000

assert client.set("large", awkward, noreply=False)
assert client.get("large") == awkward
print("set")

assert client.set_many(values) == []
print("multi-set")

assert client.get_many(["absent", *values]) == values
print("multi-get")

assert client.add("new", b"first", noreply=False)
assert not client.add("new", b"second", noreply=False)
print("add")

_, token = client.gets("key:1")
assert client.cas("key:1", b"first", token) is True
assert client.cas("key:1", b"second", token) is False
assert client.cas("absent", b"third", token) is None
assert client.get("key:1") == b"first"
print("cas")

client.set("counter", b"40")
assert client.incr("counter", 5) == 45
assert client.decr("counter", 3) == 42
assert client.incr("absent", 1) is None
print("incr")

assert client.append("new", b" and last", noreply=False)
assert not client.append("absent", b"last", noreply=False)
assert client.get("new") == b"first and last"
print("append")

assert client.touch("key:2", 100, noreply=False)
assert not client.touch("absent", 100, noreply=False)
print("touch")

assert client.delete("key:3", noreply=False)
assert not client.delete("key:3", noreply=False)
assert client.get("key:3") is None
print("delete")

assert client.stats()[b"get_hits"] >= len(values)
print("stats")

assert client.version().startswith(b"1.6.")
print("version")

assert client.flush_all()
assert client.get_many(values) == {}
print("flush")
