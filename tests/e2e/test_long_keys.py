"""A binary key that does not fit in base64 is kept under a short name, which never changes."""

import base64
import hashlib

from harness.binary import Op, binary_client

KEYS = [b"a long key, number %d: " % i + b"x" * (170 + i) for i in range(30)] + [b"x" * 249 + b"\n"]


def short_name(key):
    return key[:121] + b"#" + hashlib.sha256(key).hexdigest().encode()


def stored_on(lab, server, name):
    return lab.client(server).meta(b"mg %s b v" % base64.b64encode(name)).value


def test_a_long_key_is_stored_under_its_start_and_its_digest(lab):
    server = lab.memcached()
    client = binary_client(lab.chashd(lab.config([server])))
    longest_that_fits = b"k " * 93
    client.set_many({key: key for key in [*KEYS, longest_that_fits]})
    assert [stored_on(lab, server, short_name(key)) for key in KEYS] == KEYS
    assert stored_on(lab, server, longest_that_fits) == longest_that_fits
    assert [client.call(Op.GATK, key).key for key in KEYS] == KEYS


def test_locate_names_the_backend_that_has_a_long_key(lab):
    servers = {server.address: server for server in lab.fleet(3)}
    proxy = lab.chashd(lab.config(servers))
    keys = KEYS[:-1]
    binary_client(proxy).set_many({key: key for key in keys})
    owners = proxy.locate([key.decode() for key in keys])
    assert [stored_on(lab, servers[owners[key.decode()]], short_name(key)) for key in keys] == keys
