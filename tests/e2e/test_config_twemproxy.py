"""chashd reads each spelling of a server as twemproxy itself does."""

import pytest

from harness import split_address
from harness.process import Process

VALUES = {f"key:{i}": b"1" for i in range(600)}


def spelled(server):
    """twemproxy takes an IPv6 address only without brackets."""
    return server.address.replace("[", "").replace("]", "")


def fill_through_twemproxy(lab, config, address):
    twemproxy = Process(lab.path("twemproxy.log"))
    twemproxy.spawn(["/usr/sbin/nutcracker", "-c", config, "-o", twemproxy.log_path, "-p", lab.path("pid"),
                     "-a", "127.0.0.1", "-s", split_address(lab.address())[1]])
    try:
        twemproxy.wait_for_listener(address)
        client = lab.client(address)
        for key, value in VALUES.items():
            assert client.set(key, value) == b"STORED"
    finally:
        twemproxy.kill()


@pytest.mark.parametrize("distribution", ["ketama", "modula"])
def test_sockets_ipv6_and_names_own_the_keys_that_twemproxy_gives_them(lab, distribution):
    unnamed = [lab.memcached(address=lab.address(kind)) for kind in ("unix", "ipv6", "name", "ipv4")]
    named = {"010": lab.memcached(address=lab.address("unix")), "é": lab.memcached()}
    servers = [f"{spelled(server)}:{weight}" for weight, server in enumerate(unnamed, 2)]
    servers += [f"{spelled(server)}:2 {name}" for name, server in named.items()]
    address = lab.address("unix")
    config = lab.config_file(f"alpha:\n  listen: {address} 0600\n  distribution: {distribution}\n"
                             "  hash: md5\n  servers:\n" + "".join(f"   - {each}\n" for each in servers))
    fill_through_twemproxy(lab, config, address)

    fleet = {spelled(server): server for server in unnamed} | named
    owners = {key: name for name, server in fleet.items() for key in server.client().get_many(VALUES)}
    assert set(owners.values()) == set(fleet)
    for path in (config, lab.config_file(lab.run("convert", config).stdout)):
        located = lab.run("locate", "-c", path, *VALUES).stdout
        assert dict(line.split("\t") for line in located.splitlines()) == owners
