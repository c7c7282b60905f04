"""chashd takes over a fleet that another program filled, and every key is a hit."""

import random
import socket
from base64 import b64encode
from contextlib import contextmanager

import pylibmc
import pytest

from harness import split_address
from harness.process import Process

TWEMPROXY_HASHES = ["one_at_a_time", "md5", "crc16", "crc32", "crc32a", "fnv1_64", "fnv1a_64", "fnv1_32",
                    "fnv1a_32", "hsieh", "murmur", "jenkins"]


def values(prefix, count=400):
    """Keys of every length and alignment, with tags, UTF-8 and stray bytes, each its own value."""
    chooser = random.Random(prefix)
    pieces = [b"a", b"Z", b"7", b":", b"{", b"}", b"user", "é".encode(), "商".encode(), b"\xff", b"\x80"]
    keys = [b"".join(chooser.choices(pieces, k=chooser.randrange(30))) + f"{prefix}{i}".encode()
            for i in range(count)]
    return {key: key for key in keys}


def on_default_port(lab):
    """Starts a memcached on port 11211 of a spare loopback address. Ketama hashes only such a one's host."""
    host = "127." + ".".join(str(random.SystemRandom().randrange(2, 250)) for _ in range(3))
    with socket.socket() as probe:
        try:
            probe.bind((host, 11211))
        except OSError:
            pytest.skip("another server has port 11211 on every address")
    return lab.memcached(address=f"{host}:11211")


@contextmanager
def twemproxy(lab, arguments, listeners):
    process = Process(lab.path("nutcracker.log"))
    process.spawn(["/usr/sbin/nutcracker", *arguments])
    try:
        for address in listeners:
            process.wait_for_listener(address)
        yield
    finally:
        process.kill()


def take_over_from_twemproxy(lab, pools):
    """Fills each pool through twemproxy, then reads it through chashd, with the same file and flags."""
    config = {name: {"listen": lab.address(), **pool} for name, pool in pools.items()}
    listeners = [pool["listen"] for pool in config.values()]
    host, port = split_address(lab.address())
    arguments = ["-c", lab.config_file(config), "-a", host, "-s", port, "-v", 4, "-m", 16384, "-i", 1000]
    with twemproxy(lab, arguments, listeners):
        for name, pool in config.items():
            with lab.client(pool["listen"]) as client:
                client.set_many(values(name))
    lab.chashd(None, *arguments, listen=listeners[-1])
    for name, pool in config.items():
        assert lab.client(pool["listen"]).get_many(values(name)) == values(name), name


@pytest.mark.parametrize("distribution", ["ketama", "modula"])
def test_taking_over_from_twemproxy_with_every_hash(lab, distribution):
    plain, named, default_port = lab.memcached(), lab.memcached(), on_default_port(lab)
    local, named_local = (lab.memcached(address=lab.address("unix")) for _ in range(2))
    servers = [f"{local.address}:3", f"{named.address}:7 zz", f"{plain.address}:2",
               f"{named_local.address}:1 010", f"{default_port.address}:4"]
    take_over_from_twemproxy(lab, {
        f"{name}{len(tag)}": {"servers": servers, "distribution": distribution, "hash": name, **tag}
        for name in TWEMPROXY_HASHES for tag in ({}, {"hash_tag": "{}"})})


def test_taking_over_from_twemproxys_defaults(lab):
    fleet = lab.fleet(4)
    take_over_from_twemproxy(lab, {"alpha": {"servers": [f"{server.address}:1" for server in fleet]}})
    assert all(server.stats()["get_hits"] > 0 for server in fleet)


def take_over_from_libmemcached(lab, servers, backends):
    stored = values("libmemcached", 2000)
    client = pylibmc.Client(servers, behaviors={"ketama_weighted": True})
    assert client.set_multi(stored) == []
    client.disconnect_all()
    proxy = lab.chashd(lab.config(backends, placement="ketama"))
    assert proxy.client().get_many(stored) == stored
    assert all(backend["address"].stats()["get_hits"] > 0 for backend in backends)


def test_taking_over_from_libmemcached_with_weighted_ketama(lab):
    weights = {lab.memcached(): 5, on_default_port(lab): 3, lab.memcached(): 1, lab.memcached(): 2}
    take_over_from_libmemcached(lab, [f"{server.address}:{weight}" for server, weight in weights.items()],
                                [{"address": server, "weight": weight} for server, weight in weights.items()])


def test_taking_over_sockets_from_libmemcached(lab):
    fleet = [lab.memcached(address=lab.address("unix")) for _ in range(3)]
    take_over_from_libmemcached(lab, [server.address for server in fleet],
                                [{"address": server, "name": f"{server.address}:0"} for server in fleet])


def servers_with(fleet, keys):
    """Returns {key: address of the server that holds it}. No key may be on two."""
    found = [(key, server.address) for server in fleet for key in server.client().get_many(keys)]
    assert len(found) == len(dict(found))
    return dict(found)


def test_the_proxy_agrees_with_locate_as_reloads_change_the_placement(lab):
    fleet, listen = lab.fleet(5), lab.address()
    proxy = lab.chashd(lab.config(fleet[:1], listen=listen))
    client = proxy.client()
    changes = [{"placement": name} for name in ("ring", "groupcache", "go-zero", "ketama", "modulo", "slots")]
    changes += [{"hash_tag": "{}"}, {"hash": "java", "placement": "modulo"}, {"points": 7}]
    for step, settings in enumerate(changes):
        for backends in (fleet[:4], fleet[::-1]):
            assert proxy.reload(lab.config(backends, listen=listen, **settings))
            stored = values(f"{step}.{len(backends)}.")
            client.set_many(stored)
            assert servers_with(fleet, stored) == proxy.locate(stored), settings
            assert client.get_many(stored) == stored


def test_a_base64_key_is_placed_by_its_decoded_bytes(lab):
    fleet = lab.fleet(4)
    proxy = lab.chashd(lab.config(fleet, placement="slots"))
    client, stored = proxy.client(), values("base64", 50)
    for key in stored:
        assert client.meta(f"ms {b64encode(key).decode()} {len(key)} b", key).code == "HD"
    assert servers_with(fleet, stored) == proxy.locate(stored)


def test_random_spreads_one_key_over_the_live_backends(lab):
    fleet = lab.fleet(3)
    proxy = lab.chashd(lab.config(fleet, placement="random", probe_interval="50ms"))
    client = proxy.client()
    fleet[0].kill()
    proxy.wait_for_stat("backends_up", 2)
    for _ in range(100):
        assert client.set("key", "value") == b"STORED"
    assert all(server.client().get("key") == b"value" for server in fleet[1:])
