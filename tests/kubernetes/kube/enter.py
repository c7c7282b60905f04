"""Becomes a container's program: with a read-only root, as its user, and with no capabilities.

It starts as the first process of new mount and PID namespaces. Its argument is the container, in JSON.
"""

import ctypes
import json
import os
import signal
import subprocess
import sys
from pathlib import Path

PR_CAPBSET_DROP, PR_SET_NO_NEW_PRIVS = 24, 38


def mount(*arguments):
    subprocess.run(["mount", *arguments], check=True)


def main(root, mounts, user, group, command, env):
    for target, source in {**mounts, "/dev/null": "/dev/null", "/proc": "/proc"}.items():
        place = Path(root + target)
        place.parent.mkdir(parents=True, exist_ok=True)
        place.mkdir(exist_ok=True) if os.path.isdir(source) else place.touch()
        mount("--bind", "-o", "ro", source, place)
    mount("--rbind", root, root)
    mount("-o", "remount,bind,ro", root)

    prctl = ctypes.CDLL(None).prctl
    for capability in range(int(Path("/proc/sys/kernel/cap_last_cap").read_text()) + 1):
        assert prctl(PR_CAPBSET_DROP, capability, 0, 0, 0) == 0
    assert prctl(PR_SET_NO_NEW_PRIVS, 1, 0, 0, 0) == 0
    for number in (signal.SIGPIPE, signal.SIGXFSZ):  # which Python ignores
        signal.signal(number, signal.SIG_DFL)
    program = command[0] if "/" in command[0] else f"{env['PATH']}/{command[0]}"
    os.chroot(root)
    os.chdir("/")
    os.setgroups([])
    os.setgid(group)
    os.setuid(user)
    os.execve(program, command, env)


if __name__ == "__main__":
    main(**json.loads(sys.argv[1]))
