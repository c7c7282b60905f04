"""The warning of a pool that is open to other hosts. No test here listens beyond loopback."""

import pytest

from harness import split_address
from harness.certificates import Authority
from harness.faults import FAILING_CHASHD

OPEN = "neither passwords nor client certificates"


def warnings(lab, *arguments):
    result = lab.run("-t", *arguments)
    assert result.returncode == 0 and " is ok" in result.stdout, result.stderr
    return [line for line in result.stderr.splitlines() if OPEN in line]


def warnings_of(lab, listen, **settings):
    return warnings(lab, "-c", lab.config_file(lab.config(["/backend"], listen=listen, **settings)))


@pytest.mark.parametrize("host", [
    "0.0.0.0", "[::]", "192.0.2.1", "128.0.0.1", "[2001:db8::1]", "[fe80::1%lo]", "[::ffff:192.0.2.1]",
    "[::127.0.0.1]", "cache.invalid", "127.0.0.1.invalid",
])
def test_an_address_beyond_loopback_gets_the_warning(lab, host):
    [warning] = warnings_of(lab, f"{host}:4000")
    assert warning.startswith("chashd: warning: pool main ") and f" {host}:4000 " in warning
    assert warning.endswith("listen on loopback, or set auth_file or tls.ca")


def test_loopback_gets_none(lab):
    hosts = ["127.0.0.1", "127.255.0.9", "127.1", "0x7f.1", "[::1]", "[0:0::1%lo]", "[::ffff:127.0.0.2]",
             "localhost", "LocalHost."]
    assert not warnings_of(lab, ["/socket", *(f"{host}:{4000 + i}" for i, host in enumerate(hosts))])


def test_a_pool_gets_one_for_all_of_its_addresses(lab):
    [warning] = warnings_of(lab, ["127.0.0.1:4001", "0.0.0.0:4000", "[::]:4000", "192.0.2.1:4002"])
    assert "0.0.0.0:4000 or 2 more of its addresses" in warning


def test_only_passwords_or_client_certificates_end_it(lab):
    authority, users = Authority(lab), lab.config_file("app:secret\n")
    tls = authority.issue()._asdict()
    assert not warnings_of(lab, "0.0.0.0:4000", auth_file=users)
    assert not warnings_of(lab, "0.0.0.0:4000", tls={**tls, "ca": authority.cert})
    assert warnings_of(lab, "0.0.0.0:4000", tls=tls, backend_auth_file=users,
                       backend_tls={"ca": authority.cert, "server_name": "localhost"})


def test_the_advice_fits_a_twemproxy_file_and_arguments(lab):
    path = lab.config_file({"alpha": {"listen": "0.0.0.0:4000", "servers": ["127.0.0.1:4001:1"]}})
    [warning] = warnings(lab, "-c", path)
    assert "pool alpha" in warning and '"chashd convert" and set auth_file' in warning
    [warning] = warnings(lab, "-l", "0.0.0.0:4000", "/backend")
    assert "write a file for -c and set auth_file" in warning


def test_commands_that_serve_nothing_do_not_warn(lab):
    result = lab.run("locate", "-c", lab.config_file(lab.config(["/backend"], listen="0.0.0.0:4000")), "key")
    assert (result.returncode, result.stderr) == (0, "")


def test_the_log_has_it_at_the_start_and_when_a_reload_removes_the_passwords(lab):
    """The warning goes by the name, which fake_hosts.c resolves to loopback."""
    address = lab.address()
    config = lab.config(lab.fleet(1), listen=f"front.invalid:{split_address(address)[1]}")
    proxy = lab.chashd(config, listen=address, program=FAILING_CHASHD,
                       env={"CHASHD_HOSTS": str(lab.config_file("front.invalid 127.0.0.1\n"))})
    for auth_file, count in [("off", 1), (lab.config_file("app:secret\n"), 1), ("off", 2), ("off", 2)]:
        config["pools"]["main"]["auth_file"] = auth_file
        proxy.write_config(config)
        proxy.hang_up()
        assert len(proxy.log_lines(OPEN)) == count
    assert len(proxy.log_lines("reloaded ")) == 4
