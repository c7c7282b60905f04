"""Backends that lead back to their own pool. Names come from a file, through fake_hosts.c."""

import os

import pytest

from harness import split_address
from harness.faults import FAILING_CHASHD, SHORT_TIMEOUT

LOOP = "requests can loop"


def port(lab):
    return split_address(lab.address())[1]


def warnings_of(lab, pools):
    result = lab.run("-t", "-c", lab.config_file({"pools": pools}))
    assert result.returncode == 0, result.stderr
    return [line for line in result.stderr.splitlines() if LOOP in line]


class Hosts:
    def __init__(self, lab, **addresses):
        self.lab = lab
        self.path = lab.path("hosts")
        self.set(**addresses)

    def set(self, **addresses):
        self.lab.config_file("".join(f"{name}.invalid {ip}\n" for name, ip in addresses.items())).replace(
            self.path)

    def chashd(self, pools, listen=None):
        pools = {name: {**SHORT_TIMEOUT, **pool} for name, pool in pools.items()}
        return self.lab.chashd({"pools": pools}, listen=listen, program=FAILING_CHASHD,
                               env={"CHASHD_HOSTS": str(self.path)})


@pytest.mark.parametrize("listener, backend", [
    ("127.0.0.1", "localhost"), ("[::1]", "LocalHost"), ("localhost", "127.0.0.1"), ("0.0.0.0", "localhost"),
    ("0.0.0.0", "127.0.0.9"), ("[::]", "[::1]"), ("[::]", "localhost"), ("127.0.0.1", "0.0.0.0"),
    ("127.0.0.1", "[::ffff:127.0.0.1]"),
])
def test_a_check_names_a_pools_own_listener_under_another_spelling(lab, listener, backend):
    [warning] = warnings_of(lab, {"main": {"listen": f"{listener}:4000", "backends": [f"{backend}:4000"]}})
    assert f"backend {backend}:4000 is this pool's own listener {listener}:4000" in warning


def test_a_check_follows_a_link_to_a_sockets_folder(lab):
    link = lab.path("link")
    os.symlink(lab.directory, link)
    assert warnings_of(lab, {"main": {"listen": f"{lab.directory}/socket", "backends": [f"{link}/socket"]}})


@pytest.mark.parametrize("listener, backend", [
    ("127.0.0.1:4000", "localhost:4001"), ("127.0.0.2:4000", "localhost:4000"),
    ("[::]:4000", "127.0.0.1:4000"), ("0.0.0.0:4000", "[::1]:4000"), ("0.0.0.0:4000", "192.0.2.1:4000"),
    ("0.0.0.0:4000", "cache.invalid:4000"),
])
def test_a_check_passes_a_backend_that_is_elsewhere(lab, listener, backend):
    assert not warnings_of(lab, {"main": {"listen": listener, "backends": [backend]}})


def test_a_check_names_each_backend_of_a_loop_of_pools_and_none_that_only_leads_into_it(lab):
    pools = {name: {"listen": f"127.0.0.1:{own}", "backends": [f"127.0.0.1:{following}"]}
             for name, own, following in [("way-in", 4000, 4001), ("a", 4001, 4002), ("b", 4002, 4003)]}
    assert not warnings_of(lab, pools)
    pools["c"] = {"listen": "127.0.0.1:4003", "backends": ["localhost:4001"]}
    first, _, _ = warnings_of(lab, pools)
    assert "is the listener 127.0.0.1:4002 of pool b, which leads back to pool a;" in first


@pytest.mark.parametrize("way", [{"routes": {"far:": "far"}}, {"failover": "far"}])
def test_a_check_follows_routes_and_failover(lab, way):
    [warning] = warnings_of(lab, {"main": {"listen": "127.0.0.1:4000", "backends": ["127.0.0.1:4001"], **way},
                                  "far": {"backends": ["127.0.0.1:4000"]}})
    assert "of pool main, which leads back to pool far;" in warning


def test_the_log_names_each_loop_once_even_if_a_name_makes_it_later(lab):
    plain, early, late, chained = (port(lab) for _ in range(4))
    hosts = Hosts(lab, early="127.0.0.1", late="127.0.0.2")
    proxy = hosts.chashd({
        name: {"listen": f"127.0.0.1:{own}", "backends": [backend], "probe_interval": "20ms"}
        for name, own, backend in [("plain", plain, f"localhost:{plain}"),
                                   ("chained", chained, f"early.invalid:{late}"),
                                   ("early", early, f"early.invalid:{early}"),
                                   ("late", late, f"late.invalid:{late}")]})
    proxy.wait_for_log(f"warn .*backend localhost:{plain} is this pool's own listener 127.0.0.1:{plain}")
    proxy.wait_for_log(f"warn  pool early: backend early.invalid:{early} is this pool's own listener")
    assert len(proxy.log_lines(LOOP)) == 2
    hosts.set(early="127.0.0.1", late="127.0.0.1")
    proxy.wait_for_log(f"warn  pool late: backend late.invalid:{late} is this pool's own listener")
    assert len(proxy.log_lines(LOOP)) == 3


def test_the_log_names_a_loop_of_two_pools_through_a_named_listener_and_a_socket(lab):
    number, path = port(lab), lab.address("unix")
    proxy = Hosts(lab, own="127.0.0.1").chashd(
        {"a": {"listen": path, "backends": [f"127.0.0.1:{number}"]},
         "b": {"listen": f"own.invalid:{number}", "backends": [path]}}, listen=path)
    proxy.wait_for_log(f"pool a: .* listener own.invalid:{number} of pool b, which leads back to pool a")
