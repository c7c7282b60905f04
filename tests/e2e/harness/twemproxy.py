"""A real twemproxy, for use as a backend."""

import yaml

from .net import split_address
from .process import Process


class Twemproxy(Process):
    def __init__(self, lab, servers):
        super().__init__(lab.path("twemproxy.log"))
        self.lab = lab
        self.address = lab.address()
        # With names, and a hash that spreads similar keys, each server owns the same keys in every run.
        pool = {"listen": self.address, "hash": "md5",
                "servers": [f"{server.address}:1 server{i}" for i, server in enumerate(servers)]}
        self.config_path = lab.path("twemproxy.yml")
        self.config_path.write_text(yaml.safe_dump({"pool": pool}))

    def start(self):
        host, port = split_address(self.lab.address())
        self.spawn(["/usr/sbin/nutcracker", "-c", self.config_path, "-a", host, "-s", port])
        self.wait_for_listener(self.address)
