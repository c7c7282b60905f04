"""usage: use_bmemcached.py HOST PORT"""

import os
import random
import sys

import bmemcached

client = bmemcached.Client([f"{sys.argv[1]}:{sys.argv[2]}"], os.getenv("LOGIN_USER"),
                           os.getenv("LOGIN_PASSWORD"))
# The values are pickled, which the items' flags record.
values = {f"clé {i}" if i % 10 == 9 else f"key:{i}": {"number": i} for i in range(300)}
awkward = b"\0\r\nEND\r\n" + random.Random(1).randbytes(200_000)

assert client.set("large", awkward)
assert client.get("large") == awkward
print("set")

assert client.set_multi(values) == []
print("multi-set")

# The last key is sent with another opcode than the rest.
assert client.get_multi(["absent", *values]) == values
assert client.get_multi([*values, "absent"]) == values
print("multi-get")

assert client.add("new key", "first")
assert not client.add("new key", "second")
assert client.get("new key") == "first"
print("add")

_, token = client.gets("key:1")
assert client.cas("key:1", "first", token)
assert not client.cas("key:1", "second", token)
assert not client.cas("absent", "third", token)
assert not client.delete("key:1", cas=token)
assert client.get("key:1") == "first"
print("cas")

assert client.incr("counter", 1, default=40) == 40
assert client.incr("counter", 5) == 45
assert client.decr("counter", 3) == 42
assert client.decr("countdown", 1, default=10) == 10
print("incr")

assert client.delete("key:3")
assert client.delete_multi(["key:4", "clé 9"])
assert not client.delete_multi(["key:4"])
assert client.get_multi(["key:3", "key:4", "clé 9"]) == {}
print("delete")

[stats] = client.stats().values()
assert int(stats["get_hits"]) >= len(values)
print("stats")

assert client.flush_all()
assert client.get_multi(list(values)) == {}
print("flush")
