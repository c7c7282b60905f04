"""The same as failed_read.rb, with python-binary-memcached."""

import sys
from contextlib import suppress

import bmemcached

host, port, _, *keys = sys.argv[1:]
client = bmemcached.Client([f"{host}:{port}"])
with suppress(bmemcached.exceptions.MemcachedException):
    client.get_multi(keys)
for key in reversed(keys[1:]):
    print(client.get(key).split()[0])
