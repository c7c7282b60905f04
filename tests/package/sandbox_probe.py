"""Tries what a service might do, and prints the outcomes as JSON: "ok", or the name of an errno."""

import errno
import json
import mmap
import os
import socket
from pathlib import Path


def new_socket(family, kind):
    return lambda: socket.socket(family, kind).close()


ACTIONS = {
    "udp": new_socket(socket.AF_INET, socket.SOCK_DGRAM),
    "tcp": new_socket(socket.AF_INET, socket.SOCK_STREAM),
    "netlink": new_socket(socket.AF_NETLINK, socket.SOCK_RAW),
    "read resolv.conf": Path("/etc/resolv.conf").read_bytes,
    "read urandom": lambda: open("/dev/urandom", "rb").read(1),
    "packet socket": new_socket(socket.AF_PACKET, socket.SOCK_RAW),
    "read home": Path("/home/public").read_bytes,
    "write": Path("/srv/public/file").touch,
    "see init": Path("/proc/1/status").read_bytes,
    "writable code": lambda: mmap.mmap(-1, 4096, prot=mmap.PROT_WRITE | mmap.PROT_EXEC),
    "setuid": lambda: os.setuid(os.getuid()),
}


def outcome(action):
    try:
        action()
    except OSError as error:
        return errno.errorcode[error.errno]
    return "ok"


if __name__ == "__main__":
    print(json.dumps({name: outcome(action) for name, action in ACTIONS.items()}))
