"""A real systemd, as the first process of private namespaces. boot-systemd makes them, and removes them."""

import ctypes
import errno
import os
import re
import subprocess
import tempfile
import uuid
from pathlib import Path

from harness import WAIT_SECONDS, Client, in_parallel, wait_until

BOOT = Path(__file__).with_name("boot-systemd")
SYSTEMD = "/lib/systemd/systemd"
NAMESPACES = {"pid": "pid", "mnt": "mount", "net": "net", "ipc": "ipc", "uts": "uts", "cgroup": "cgroup"}
ENVIRONMENT = {"PATH": "/usr/sbin:/usr/bin:/sbin:/bin", "LC_ALL": "C", "DEBIAN_FRONTEND": "noninteractive"}

# No namespace confines these capabilities.
CONFINE = ["setpriv", "--bounding-set=-sys_module,-sys_time,-sys_boot,-sys_rawio,-syslog,-wake_alarm,"
           "-block_suspend,-audit_control,-audit_read,-audit_write,-mac_admin,-mac_override"]

# How a kernel says that it forbids or lacks something. Any other error is the test's own.
REFUSALS = [*map(os.strerror, (errno.EPERM, errno.EACCES, errno.EROFS, errno.ENOSYS, errno.ENOSPC)),
            "unshare failed", "unknown filesystem type", "write-protected"]


def own_cgroup():
    """This process's folder in the cgroup2 file system, or None."""
    mounts = re.findall(r"^\S+ (\S+) cgroup2 ", Path("/proc/self/mounts").read_text(), re.M)
    paths = re.findall(r"^0::/(.*)", Path("/proc/self/cgroup").read_text(), re.M)
    return Path(mounts[0], paths[0]) if mounts and paths else None


def unique_name():
    return f"chashd-test-{uuid.uuid4().hex[:12]}"


def refusal(what, *command):
    """Returns the reason if the machine refuses a command, and None if the command works."""
    result = subprocess.run(command, env=ENVIRONMENT, text=True, capture_output=True)
    if result.returncode == 0:
        return None
    assert any(words.lower() in result.stderr.lower() for words in REFUSALS), result.stderr
    return f"this machine refuses {what}: {result.stderr.strip()}"


def cgroup_obstacle():
    if not own_cgroup():
        return "this machine has no cgroup2 file system"
    cgroup = own_cgroup() / unique_name()
    if reason := refusal("a new cgroup", "mkdir", cgroup):
        return reason
    can_kill = (cgroup / "cgroup.kill").exists()
    cgroup.rmdir()
    return None if can_kill else "this kernel has no cgroup.kill, which came with Linux 5.14"


def obstacle():
    """Returns why this machine cannot run a Container, or None."""
    if os.geteuid() != 0:
        return "booting systemd needs root"
    for folder in ("/usr", "/etc", "/var"):
        if os.path.ismount(folder):
            return f"{folder} is a mount of its own, which an overlay of / would lack"
    unshare = ["unshare", "--fork", *(f"--{option}" for option in NAMESPACES.values())]
    with tempfile.TemporaryDirectory() as folder:
        def in_tmpfs(script):
            return *unshare, "sh", "-ec", f'mount -nt tmpfs t "$0"; cd "$0"; mkdir a b c; {script}', folder

        return (refusal("new namespaces", *unshare, "true")
                or refusal("an overlay", *in_tmpfs("mount -nt overlay -olowerdir=/,upperdir=a,workdir=b o c"))
                or refusal("a new /proc or /sys", *in_tmpfs("mount -nt proc p a; mount -nt sysfs -o ro s b"))
                or refusal("device files", *in_tmpfs("mknod null c 1 3; : >null"))
                or cgroup_obstacle())


class Container:
    """Runs for the length of a `with` block. It has loopback only, so any port is free."""

    def __init__(self, init=SYSTEMD):
        self.init, self.namespaces = init, {}
        self.cgroup = own_cgroup() / unique_name()
        self.folder = Path(tempfile.gettempdir(), self.cgroup.name)

    def __enter__(self):
        # In a session of its own, so that it is still there to clean up after a signal to the tests' group.
        self.supervisor = subprocess.Popen([BOOT, self.cgroup, self.folder, *CONFINE, self.init],
                                           env=ENVIRONMENT, stdin=subprocess.PIPE, stdout=subprocess.PIPE,
                                           start_new_session=True, umask=0o022)
        try:
            self._wait_for_boot()
        except BaseException:
            self.__exit__()
            raise
        return self

    def __exit__(self, *_):
        for descriptor in self.namespaces.values():
            os.close(descriptor)
        self.supervisor.communicate(timeout=WAIT_SECONDS)
        assert not self.cgroup.exists() and not self.folder.exists()

    def _wait_for_boot(self):
        line = self.supervisor.stdout.readline()
        assert line, "the boot failed before init: see stderr"
        self.pid = int(line)
        process = Path("/proc", str(self.pid))

        def is_listening():
            assert (process / "root").exists(), "the boot failed: init ended"
            return (process / "root/run/systemd/private").exists()

        wait_until(is_listening, "systemd to listen")
        # Commands enter by these and not by the pid, which another process could get if systemd ended.
        for name in NAMESPACES:
            self.namespaces[name] = os.open(process / "ns" / name, os.O_RDONLY)
            assert os.fstat(self.namespaces[name]).st_ino != os.stat(f"/proc/self/ns/{name}").st_ino
        self.run("systemctl", "start", "default.target")

    def attempt(self, *command, stdin=b""):
        """Returns a command's exit status, and its output and errors."""
        enter = [f"--{NAMESPACES[name]}=/proc/{os.getpid()}/fd/{fd}" for name, fd in self.namespaces.items()]
        assert len(enter) == len(NAMESPACES)
        result = subprocess.run(["nsenter", *enter, *CONFINE, *map(str, command)], env=ENVIRONMENT,
                                input=stdin, stdout=subprocess.PIPE, stderr=subprocess.STDOUT, umask=0o022)
        return result.returncode, result.stdout.decode()

    def run(self, *command, stdin=b""):
        """Returns the output and the errors of a command that must succeed."""
        status, output = self.attempt(*command, stdin=stdin)
        assert status == 0, f"{command}: {output}"
        return output

    def write(self, path, data, mode="644"):
        self.run("sh", "-c", 'cat | install -D -m "$0" /proc/self/fd/0 "$1"', mode, path,
                 stdin=data.encode() if isinstance(data, str) else data)

    def exists(self, path):
        return self.run("sh", "-c", 'test ! -e "$0" && test ! -L "$0" || echo yes', path) == "yes\n"

    def client(self, address):
        """A thread enters the network namespace, and the socket that it makes stays there."""
        def connect():
            assert ctypes.CDLL(None).setns(self.namespaces["net"], 0) == 0
            return Client(address)

        return in_parallel(connect)[0]
