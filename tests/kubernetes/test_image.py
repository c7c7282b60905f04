"""The image alone, with its own user and command."""

import re
from pathlib import Path

import pytest

from harness import wait_until
from harness.certificates import Authority, secure_memcached
from kube.containers import Container, built_image
from kube.network import GATEWAY, PodNetwork


@pytest.fixture
def start(lab, cluster):
    """Runs the image with a pool's settings and more files. Returns the container, and a client."""
    network, containers = PodNetwork(), []

    def start(pool, files=None):
        address = f"{network.ipv4}:22122"
        config = lab.config_file({"max_connections": 100, "pools": {"main": {"listen": address, **pool}}})
        container = Container(lab.path("log"), built_image(), network,
                              {"/etc/chashd/chashd.yml": config, **(files or {})}, {}, {})
        containers.append(container)
        container.wait_for_listener(address)
        return container, lab.client(address)

    yield start
    for container in containers:
        container.kill()
    network.remove()


def test_it_is_small_and_has_one_program():
    root = built_image().root
    files = [path for path in root.rglob("*") if path.is_file() and not path.is_symlink()]
    assert sum(path.stat().st_size for path in files) < 15_000_000
    assert [path.name for path in files if path.parent.name in ("bin", "sbin")] == ["chashd"]


def test_it_serves_without_privileges_and_stops_at_sigterm(lab, start):
    backend = lab.memcached(address=f"{GATEWAY}:11211")
    container, client = start({"backends": [backend.address]})
    assert client.set("key", "value") == b"STORED"
    assert lab.client(backend.address).get("key") == b"value"

    process = Path(f"/proc/{container.pid}")
    status = dict(line.split(":\t") for line in (process / "status").read_text().splitlines())
    assert status["Uid"].split() == ["65532"] * 4 and status["NSpid"].split()[-1] == "1"
    assert int(status["CapPrm"], 16) == int(status["CapBnd"], 16) == 0
    assert re.search(r" / ro,", (process / "mountinfo").read_text())
    assert container.stop() == 0
    [warning] = container.log_lines("(?i)warn|error")
    assert "neither passwords nor client certificates" in warning


def test_it_reads_the_hosts_file_and_trusts_the_authorities_in_its_bundle(lab, start):
    bundle = "/etc/ssl/certs/ca-certificates.crt"
    own = Path(f"{built_image().root}{bundle}").read_text()
    assert own.count("BEGIN CERTIFICATE") > 100
    authority, trusted, hosts = Authority(lab), lab.path("bundle"), lab.path("hosts")
    hosts.write_text(f"{GATEWAY} cache.test\n")
    secure_memcached(lab, authority.issue("DNS:cache.test"), address=f"{GATEWAY}:11212")
    pool = {"backends": ["cache.test:11212"], "backend_tls": True}

    container, client = start(pool, {"/etc/hosts": hosts})
    wait_until(lambda: client.set("key", "value") and container.log_lines("local issuer"), "a refusal")
    container.stop()

    trusted.write_text(own + authority.cert.read_text())
    _, client = start(pool, {"/etc/hosts": hosts, bundle: trusted})
    wait_until(lambda: client.set("key", "value") == b"STORED", "a write")
