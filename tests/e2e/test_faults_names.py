"""Backends known by host name. The names come from a file, through fake_hosts.c, so no DNS query is sent."""

import pytest

from harness import split_address, wait_until
from harness.faults import FAILING_CHASHD, SHORT_TIMEOUT, QUICK_PROBES, state_of

NAME = "cache.invalid"


class Named:
    """A pool of a plain backend and one at NAME, which can stand for either of two `servers`."""

    def __init__(self, lab, address, is_listed=True, **settings):
        _, port = split_address(lab.address())
        self.servers = [lab.memcached(address=f"127.0.0.{i}:{port}") for i in (1, 2)]
        self.plain = lab.memcached()
        self.backend = f"{NAME}:{port}"
        self.hosts = lab.path("hosts")
        self.point_at(address)
        self.config = lab.config([self.plain, *[self.backend] * is_listed], **{**QUICK_PROBES, **settings})
        self.proxy = lab.chashd(self.config, program=FAILING_CHASHD, env={"CHASHD_HOSTS": str(self.hosts)})
        self.client = self.proxy.client()

    def point_at(self, address):
        draft = self.hosts.with_suffix(".new")
        draft.write_text(f"{NAME} {address}\n" if address else "")
        draft.replace(self.hosts)

    def wait_for(self, state):
        wait_until(lambda: state_of(self.proxy, self.backend) == state, f"{NAME} to be {state}")

    def keys(self):
        """One of the named backend, and one of the plain one."""
        return [self.proxy.keys_owned_by(backend)[0] for backend in (self.backend, self.plain)]


@pytest.mark.parametrize("by_reload", [False, True])
@pytest.mark.parametrize("address", [None, "hang"])
def test_a_name_that_does_not_resolve_costs_only_its_keys(lab, address, by_reload):
    named = Named(lab, address, is_listed=not by_reload, failure_limit=1, **SHORT_TIMEOUT)
    if by_reload:
        named.config["pools"]["main"]["backends"].append(named.backend)
        assert named.proxy.reload(named.config)
    key, other = named.keys()
    assert named.client.set(other, "value") == b"STORED"
    assert named.client.set(key, "value").startswith(b"SERVER_ERROR")
    named.wait_for("down")
    assert named.proxy.log_lines(f"{NAME}.* is down .*resolve")
    assert named.proxy.reload()

    named.point_at("127.0.0.1")
    named.wait_for("up")
    assert named.client.set(key, "value") == b"STORED"
    assert named.servers[0].client().get(key) == named.client.get(other) == b"value"


def test_a_name_is_resolved_again_when_its_backend_fails(lab):
    named = Named(lab, "127.0.0.1")
    values = {f"key{i}": b"value" for i in range(100)}
    named.client.set_many(values)
    its_keys = named.servers[0].client().get_many(values)
    named.point_at("127.0.0.2")
    named.servers[0].kill()

    wait_until(lambda: all(named.client.set(key, "value") == b"STORED" for key in values)
               and named.client.get_many(values) == values)
    assert named.servers[1].client().get_many(values) == its_keys != {}
    assert len(named.plain.client().get_many(values)) == len(values) - len(its_keys)


@pytest.mark.parametrize("trigger", ["reload", "time"])
def test_a_new_address_is_followed_while_the_old_one_still_answers(lab, trigger):
    named = Named(lab, "127.0.0.1")
    key, _ = named.keys()
    clients = [named.client, named.proxy.client()]
    named.servers[1].client().set(key, "new")
    assert [client.set(key, "old") for client in clients] == [b"STORED"] * 2
    named.point_at("127.0.0.2")
    if trigger == "reload":
        assert named.proxy.reload()
    wait_until(lambda: named.client.get(key) == b"new", timeout=30)
    assert [client.get(key) for client in clients] == [b"new"] * 2
    named.proxy.wait_for_log("has a new IP address")


@pytest.mark.parametrize("address", [None, "hang"])
def test_the_last_address_serves_while_lookups_fail(lab, address):
    named = Named(lab, "127.0.0.1")
    key, _ = named.keys()
    assert named.client.set(key, "value") == b"STORED"
    named.point_at(address)
    named.servers[0].kill()
    named.wait_for("down")
    named.servers[0].start()
    named.wait_for("up")
    assert named.client.set(key, "value") == b"STORED"


def test_a_lookup_that_hangs_does_not_hold_up_the_exit(lab):
    named = Named(lab, "hang")
    named.proxy.wait_for_log("hangs")
    named.proxy.stop()
