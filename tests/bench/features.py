"""Starts a chashd with one feature on, before memcached servers of their own, and checks that it is on."""

import signal
import subprocess
from collections.abc import Sequence
from contextlib import ExitStack
from pathlib import Path

from commands import chashd_config
from experiments import Feature, Setup
from questions import ask, connect, read_stats, wait_until
from rig import Failure, Machine, memcached_command

KEYS_PER_GET = 100


def certificate(machine: Machine) -> tuple[Path, Path]:
    """Returns one that is its own authority, and its key. They are made once."""
    cert, key = machine.scratch / "cert.pem", machine.scratch / "key.pem"
    if not cert.exists():
        made = subprocess.run(
            ["openssl", "req", "-x509", "-newkey", "ec", "-pkeyopt", "ec_paramgen_curve:prime256v1", "-nodes",
             "-subj", "/CN=bench", "-addext", "subjectAltName=IP:127.0.0.1", "-keyout", key, "-out", cert],
            capture_output=True, text=True)
        if made.returncode:
            raise Failure(made.stderr)
    return cert, key


class FeaturePool:
    """Its processes end with `stack`."""

    def __init__(self, stack: ExitStack, machine: Machine, setup: Setup) -> None:
        self.machine, self.setup = machine, setup
        self.has_client_tls = setup.feature == Feature.CLIENT_TLS
        self.has_backend_tls = setup.feature == Feature.BACKEND_TLS
        self.keys_moved = 0
        self.port, *self.backends = machine.take_ports(1 + setup.backends)
        self.servers = [
            stack.enter_context(machine.server(self.server_command(port), machine.load_cores, port))
            for port in self.backends]
        config = self.write_config(self.backends[:-1] if setup.feature == Feature.WARMUP else self.backends)
        self.proxy = stack.enter_context(
            machine.server([machine.chashd, "-c", config], machine.proxy_cores[:setup.cores], self.port))

    def server_command(self, port: int) -> list[str]:
        cert, key = certificate(self.machine)
        tls = ["-Z", "-o", f"ssl_chain_cert={cert},ssl_key={key}"] if self.has_backend_tls else []
        return memcached_command("memcached", [port]) + tls

    def write_config(self, backends: Sequence[int]) -> Path:
        cert, key = map(str, certificate(self.machine))
        settings: dict[Feature | None, dict[str, object]] = {
            Feature.PLAIN: {},
            Feature.CLIENT_TLS: {"tls": {"cert": cert, "key": key}},
            Feature.BACKEND_TLS: {"backend_tls": {"ca": cert}},
            Feature.COPIES: {"copies": 2},
            Feature.WARMUP: {"warmup": "1h"},
            Feature.COORDINATE: {"coordinate": True},
        }
        return chashd_config(self.machine, self.setup, self.port, backends, **settings[self.setup.feature])

    def stats(self, group: str = "") -> dict[str, str]:
        """With TLS from clients, only a listener that speaks it can answer."""
        return read_stats(self.port, group, self.has_client_tls)

    def server_stats(self, group: str = "") -> list[dict[str, str]]:
        return [read_stats(port, group, self.has_backend_tls) for port in self.backends]

    def grow(self, keys: Sequence[str]) -> None:
        """Adds the last backend, and reads every key, so that those that it now owns move there."""
        self.write_config(self.backends)
        self.proxy.send_signal(signal.SIGHUP)
        wait_until(lambda: int(self.stats()["backends"]) >= len(self.backends), "the reload")
        with connect(self.port) as connection:
            for first in range(0, len(keys), KEYS_PER_GET):
                ask(connection, "get " + " ".join(keys[first:first + KEYS_PER_GET]))
        self.keys_moved = int(self.stats()["warmup_keys_moved"])

    def check(self) -> None:
        """After a run. Each sign of a feature must show with that feature, and with no other."""
        stats = self.stats()
        items = sum(int(server["curr_items"]) for server in self.server_stats())
        signs = {
            Feature.BACKEND_TLS: all(each["ssl_enabled"] == "yes" for each in self.server_stats("settings")),
            Feature.COPIES: items >= 2 * self.setup.keys,
            Feature.WARMUP: int(stats["warmup_seconds_left"]) > 0 and self.keys_moved > 0,
            Feature.COORDINATE: "board_key" in self.stats("settings"),
        }
        for feature, is_on in signs.items():
            if is_on != (feature == self.setup.feature):
                raise self.machine.failure(f"{feature.value} should be {'off' if is_on else 'on'}")
        if int(stats["warmup_keys_moved"]) != self.keys_moved:
            raise self.machine.failure("keys were still moving during the run")
