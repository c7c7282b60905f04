"""usage: use_pylibmc.py HOST PORT text|binary"""

import os
import sys

import pylibmc

binary = sys.argv[3] == "binary"
# Without the behavior, this client refuses to call gets and cas.
client = pylibmc.Client([f"{sys.argv[1]}:{sys.argv[2]}"], binary=binary, behaviors={"cas": True},
                        username=os.getenv("LOGIN_USER"), password=os.getenv("LOGIN_PASSWORD"))
unusual = "clé " if binary else "clé:"
# The values are pickled, which the items' flags record.
values = {f"{unusual if i % 10 == 9 else 'key:'}{i}": {"number": i} for i in range(300)}
awkward = b"\0\r\nEND\r\n\xff" * 20_000

assert client.set("large", awkward)
assert client.get("large") == awkward
print("set")

assert client.set_multi(values) == []
print("multi-set")

assert client.get_multi(["absent", *values]) == values
print("multi-get")

assert client.add("new", "first")
assert not client.add("new", "second")
print("add")

_, token = client.gets("key:1")
assert client.cas("key:1", "first", token)
assert not client.cas("key:1", "second", token)
assert client.get("key:1") == "first"
print("cas")

client.set("counter", 40)
assert client.incr("counter", 5) == 45
assert client.decr("counter", 3) == 42
print("incr")

assert client.append("new", " and last")
assert not client.append("absent", "last")
assert client.get("new") == "first and last"
print("append")

assert client.touch("key:2", 100)
assert not client.touch("absent", 100)
print("touch")

assert client.delete("key:3")
assert not client.delete("key:3")
assert client.get("key:3") is None
print("delete")

[(_, stats)] = client.get_stats()
assert int(stats["get_hits"]) >= len(values)
print("stats")

assert client.flush_all()
assert client.get_multi(list(values)) == {}
print("flush")
