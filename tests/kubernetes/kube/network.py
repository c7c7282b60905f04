"""The pods' network: a bridge in the test run's own network namespace, and a namespace for each pod."""

import ctypes
import itertools
import os
import subprocess

from harness import in_parallel

GATEWAY = "10.244.0.1"
numbers = itertools.count(2)


def address_of(host, port):
    return f"[{host}]:{port}" if ":" in host else f"{host}:{port}"


def ip(commands, *prefix):
    subprocess.run([*prefix, "ip", "-batch", "-"], input="\n".join(commands), text=True, check=True)


def make_bridge():
    assert os.getppid() == 1 and not subprocess.check_output(["ip", "-oneline", "address"]), (
        "these tests need namespaces of their own: run make test-kubernetes")
    subprocess.run(["mount", "-t", "tmpfs", "tmpfs", "/run"], check=True)  # for the names of namespaces
    # A bridge with no address of its own takes one from its ports, and changes it as they come and go.
    ip(["link set lo up", "link add pods address 02:00:00:00:00:01 type bridge", "link set pods up",
        f"address add {GATEWAY}/16 dev pods", "address add fd00::1/64 dev pods nodad"])


class PodNetwork:
    """No address is used twice, so a pod that returns has a new one."""

    def __init__(self):
        number = next(numbers)
        self.name = f"pod{number}"
        self.ipv4, self.ipv6 = f"10.244.{number // 250}.{number % 250 + 2}", f"fd00::{number}"
        self.enter = ["nsenter", f"--net=/run/netns/{self.name}"]
        ip([f"netns add {self.name}", f"link add {self.name} type veth peer name eth0 netns {self.name}",
            f"link set {self.name} master pods up"])
        ip(["link set lo up", "link set eth0 up", f"address add {self.ipv4}/16 dev eth0",
            f"address add {self.ipv6}/64 dev eth0 nodad"], *self.enter)

    def call(self, function):
        """Calls it in the pod's network, where any socket that it makes stays."""
        def inside():
            with open(f"/run/netns/{self.name}") as namespace:
                assert ctypes.CDLL(None).setns(namespace.fileno(), 0) == 0
            return function()

        return in_parallel(inside)[0]

    def remove(self):
        ip([f"link delete {self.name}", f"netns delete {self.name}"])
