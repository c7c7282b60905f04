"""The examples and the flags, in a running chashd."""

import os
import re
import signal
import ssl
import subprocess
from pathlib import Path

import pytest

from harness import is_listening, listen, split_address, wait_until

ROOT = Path(__file__).parents[2]
MANUAL = (ROOT / "docs/configuration.md").read_text()
EXAMPLES = {name: (ROOT / name).read_text() for name in re.findall(r"\]\(\.\./(\S+)\)", MANUAL)}
EXAMPLES |= {f"manual-{i}": text for i, text in enumerate(re.findall(r"(?s)```yaml\n(.*?)```", MANUAL))}
VALUES = {f"{prefix}:{i}": b"%d" % i for prefix in ("user", "session") for i in range(50)}


def stats_flags(lab):
    return "-s", str(split_address(lab.address())[1])


def relocate(lab, text, *memcached_options):
    """Moves each address in an example to one of this test's own, with a memcached behind a backend's.

    Its timeouts, which a busy machine can reach, become 100 times as long.
    """
    def new_address(old):
        if ":1121" in old:
            return lab.memcached(*memcached_options).address
        return lab.address("unix" if old.startswith("/") else "ipv4")

    text = re.sub(r"\btimeout: \d+", r"\g<0>00", text)
    pattern = r"127\.0\.0\.1:\d+|/run/\S+"
    addresses = {old: new_address(old) for old in set(re.findall(pattern, text))}
    return re.sub(pattern, lambda match: addresses[match[0]], text)


def assert_serves(client):
    client.set_many(VALUES)
    assert {key: client.get(key) for key in VALUES} == VALUES


@pytest.mark.parametrize("name", sorted(set(EXAMPLES) - {"conf/tls.yml"}))
def test_an_example_is_clean_and_serves(lab, name):
    checked = lab.run("-t", "-c", lab.config_file(EXAMPLES[name]))
    assert (checked.returncode, checked.stderr) == (0, "")
    assert_serves(lab.chashd(relocate(lab, EXAMPLES[name]), *stats_flags(lab)).client())


def test_the_tls_example_serves(lab):
    cert, key = lab.directory / "chashd.pem", lab.directory / "chashd.key"
    subprocess.run(["openssl", "req", "-x509", "-newkey", "ed25519", "-nodes", "-subj", "/CN=localhost",
                    "-addext", "subjectAltName=DNS:localhost", "-out", cert, "-keyout", key],
                   check=True, capture_output=True)
    (lab.directory / "ca.pem").symlink_to(cert)
    context = ssl.create_default_context(cafile=cert)
    context.load_cert_chain(cert, key)
    config = relocate(lab, EXAMPLES["conf/tls.yml"], "-Z", "-o", f"ssl_chain_cert={cert},ssl_key={key}")
    assert_serves(lab.chashd(config, tls=context).client())


def test_the_check_reads_the_certificates(lab):
    result = lab.run("-t", "-c", lab.config_file(EXAMPLES["conf/tls.yml"]))
    assert result.returncode == 1
    assert f"{lab.directory}/" in result.stderr and ".pem" in result.stderr


def test_serving_with_no_file(lab):
    fleet, address = lab.fleet(2), lab.address()
    proxy = lab.chashd(None, "--listen", address, *(server.address for server in fleet), listen=address)
    assert_serves(proxy.client())
    assert all(server.stats()["curr_items"] for server in fleet)


def test_twemproxy_flags_run_a_daemon_that_reloads_and_rotates_its_log(lab):
    address, first, second = lab.address(), lab.memcached(), lab.memcached()
    template = "alpha:\n  listen: {}\n  servers:\n   - {}:1\n"
    config = lab.config_file(template.format(address, first.address))
    pid_file, log = lab.path("pid"), lab.path("log")
    started = lab.run("-d", "-c", config.name, "-p", pid_file.name, "-o", log.name, "-v", "6",
                      *stats_flags(lab), "-a", "127.0.0.1", "-i", "1000", "-m", "512")
    assert started.returncode == 0, started.stderr
    pid = int(pid_file.read_text())
    try:
        client = lab.client(address)
        assert_serves(client)
        assert client.stats()["pid"] == pid
        generation = client.stats()["config_generation"]
        log.rename(lab.path("rotated"))
        config.write_text(template.format(address, second.address))
        os.kill(pid, signal.SIGHUP)
        wait_until(lambda: client.stats()["config_generation"] > generation, "the reload")
        assert_serves(client)
        assert second.stats()["curr_items"] == len(VALUES)
        wait_until(log.read_text, "a line in the new log")
    finally:
        os.kill(pid, signal.SIGTERM)
        wait_until(lambda: not pid_file.exists(), "the pid file to go")
    assert not is_listening(address)


def test_a_daemon_that_cannot_listen_says_so_and_fails(lab):
    address, pid_file = lab.address(), lab.path("pid")
    with listen(address):
        result = lab.run("-d", "-p", pid_file, "-l", address, lab.address())
    assert result.returncode == 1
    assert address in result.stderr
    assert not pid_file.exists()


@pytest.mark.parametrize("in_file, flags, logs_info", [
    ("info", [], True), ("error", [], False), ("info", ["-v", "4"], False), ("error", ["-v", "info"], True),
])
def test_the_flag_sets_the_log_level_over_the_file(lab, in_file, flags, logs_info):
    proxy = lab.chashd(lab.config(lab.fleet(1), top={"log_level": in_file}), *flags)
    assert proxy.reload()
    proxy.stop()
    assert bool(proxy.log_lines(r"Z info ")) == logs_info


def test_a_warning_about_the_file_is_logged(lab):
    config = lab.config(lab.fleet(1))
    config["pools"]["idle"] = {"backends": [lab.memcached()]}
    lab.chashd(config).wait_for_log(r"warn .*pools\.idle: this pool has no listen")
