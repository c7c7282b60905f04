"""The container that test_systemd.py runs in keeps to itself, and leaves nothing behind."""

import os
import signal
import subprocess
import sys
from pathlib import Path

import pytest

from container import Container, refusal
from harness import wait_until


def test_what_is_written_inside_stays_there_and_the_kernels_settings_are_read_only(container):
    name = f"/etc/{container.cgroup.name}"
    container.write(name, "text")
    assert container.exists(name) and not os.path.exists(name)
    assert container.run("cat", "/proc/1/comm") == "systemd\n"
    assert (container.cgroup / "init.scope/cgroup.procs").read_text() == f"{container.pid}\n"
    for path in ("/proc/sys/fs/file-max", "/sys/kernel"):
        assert container.run("findmnt", "-no", "VFS-OPTIONS", "--target", path).startswith("ro,")


@pytest.mark.usefixtures("can_boot")
def test_nothing_is_left_after_a_test_that_fails():
    with pytest.raises(AssertionError, match="'false'"), Container() as container:
        container.run("false")
    assert not any(map(os.path.exists, (f"/proc/{container.pid}", container.cgroup, container.folder)))


@pytest.mark.usefixtures("can_boot")
def test_a_boot_that_fails_is_an_error_and_leaves_nothing():
    container = Container(init="/bin/false")
    with pytest.raises(AssertionError, match="the boot failed"), container:
        pass
    assert not container.cgroup.exists() and not container.folder.exists()


@pytest.mark.usefixtures("can_boot")
def test_nothing_is_left_when_the_tests_are_killed():
    script = """from container import Container
with Container() as container:
    print(f"/proc/{container.pid}", container.cgroup, container.folder, sep="\\n", flush=True)
    input()"""
    with subprocess.Popen([sys.executable, "-c", script], stdin=subprocess.PIPE, stdout=subprocess.PIPE,
                          env={**os.environ, "PYTHONPATH": os.pathsep.join(sys.path)}, text=True,
                          start_new_session=True) as owner:
        paths = [Path(owner.stdout.readline().strip()) for _ in range(3)]
        assert all(path.is_absolute() and path.exists() for path in paths)
        os.killpg(owner.pid, signal.SIGKILL)
    wait_until(lambda: not any(path.exists() for path in paths), "the container to go")


def test_only_a_refusal_is_a_reason_to_skip():
    assert refusal("this", "true") is None
    assert refusal("this", "sh", "-c", "echo Operation not permitted >&2; exit 1") == (
        "this machine refuses this: Operation not permitted")
    with pytest.raises(AssertionError, match="not found"):
        refusal("this", "sh", "-c", "no-such-command")
