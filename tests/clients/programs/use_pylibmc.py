"""usage: use_pylibmc.py HOST PORT"""

import sys

import pylibmc

client = pylibmc.Client([f"{sys.argv[1]}:{sys.argv[2]}"], behaviors={"cas": True, "tcp_nodelay": True})
values = {f"key:{i}": {"number": i} for i in range(300)}  # pickled, which the item's flags record
awkward = b"\0\r\nEND\r\n\xff" * 20_000

assert client.set("large", awkward)
assert client.get("large") == awkward
print("set")

assert client.set_multi(values) == []
print("multi-set")

assert client.get_multi(["absent", *values]) == values
print("multi-get")

_, token = client.gets("key:1")
assert client.cas("key:1", "first", token)
assert not client.cas("key:1", "second", token)
assert client.get("key:1") == "first"
print("cas")

client.set("counter", 40)
assert client.incr("counter", 5) == 45
assert client.decr("counter", 3) == 42
print("incr")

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
