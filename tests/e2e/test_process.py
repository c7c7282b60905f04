"""What chashd does to the file system and its terminal: -d, -p, -o, and the files of unix sockets."""

import os
import signal
import stat
from pathlib import Path

import pytest

from harness import CHASHD, is_listening, wait_until
from harness.process import Process


def mode_of(path):
    return stat.S_IMODE(os.stat(path).st_mode)


def test_a_daemon_leaves_its_terminal_and_serves_once_its_starter_ends(lab):
    address, pid_file = lab.address(), lab.path("pid")
    assert lab.run("-d", "-p", pid_file, "-l", address, lab.memcached()).returncode == 0
    pid = int(pid_file.read_text())
    try:
        assert lab.client(address).stats()["pid"] == os.getsid(pid) == pid
        assert {os.readlink(f"/proc/{pid}/fd/{fd}") for fd in range(3)} == {"/dev/null"}
    finally:
        os.kill(pid, signal.SIGTERM)
        wait_until(lambda: not pid_file.exists(), "the pid file to go")


def test_a_stale_pid_file_is_replaced_but_a_failed_start_leaves_a_live_one(lab):
    pid_file = lab.path("pid")
    pid_file.write_text("a longer line from before\n")
    proxy = lab.chashd(lab.config(lab.fleet(1)), "-p", pid_file)
    assert lab.run("-c", proxy.config_path, "-p", pid_file).returncode == 1
    assert pid_file.read_text() == f"{proxy.pid}\n"
    proxy.stop()
    assert not pid_file.exists()


def test_a_successors_pid_file_is_left_to_it(lab):
    pid_file, config = lab.path("pid"), lab.config(lab.fleet(1), reuse_port=True)
    old = lab.chashd(config, "-p", pid_file)
    new = lab.chashd(config, "-p", pid_file)
    old.stop()
    assert pid_file.read_text() == f"{new.pid}\n"


@pytest.mark.parametrize("detach", [[], ["-d"]])
@pytest.mark.parametrize("option", ["-p", "-o"])
def test_a_file_that_cannot_be_written_is_named_and_stops_the_start(lab, option, detach):
    address, path = lab.address("unix"), lab.path("absent") / "file"
    result = lab.run(*detach, option, path, "-l", address, lab.address())
    assert result.returncode == 1 and f"{path}: No such file" in result.stderr
    assert not os.path.exists(address)


def test_the_log_is_appended_to_and_reopened_even_with_no_file_to_reload(lab):
    address, log, rotated = lab.address(), lab.path("log"), lab.path("rotated")
    log.write_text("from before\n")
    proxy = lab.chashd(None, "-o", log, "-l", address, lab.memcached().address, listen=address)
    wait_until(lambda: "is ready" in log.read_text(), "the first lines")
    log.rename(rotated)
    proxy.signal(signal.SIGHUP)
    wait_until(lambda: log.exists() and "SIGHUP" in log.read_text(), "a new log")
    assert rotated.read_text().startswith("from before\n") and "SIGHUP" not in rotated.read_text()
    assert proxy.log() == ""


def test_sigusr1_reopens_the_log_and_reloads_nothing(lab):
    log, rotated = lab.path("log"), lab.path("rotated")
    proxy = lab.chashd(lab.config(lab.fleet(1)), "-o", log)
    wait_until(lambda: "is ready" in log.read_text(), "the first lines")
    for thread in os.listdir(f"/proc/{proxy.pid}/task"):
        with open(f"/proc/{proxy.pid}/task/{thread}/status") as status:
            [mask] = [line.split()[1] for line in status if line.startswith("SigBlk:")]
        assert int(mask, 16) >> (signal.SIGUSR1 - 1) & 1, "this thread would take the signal and drop it"
    log.rename(rotated)
    proxy.signal(signal.SIGUSR1)
    wait_until(lambda: log.exists() and "SIGUSR1: reopening the log" in log.read_text(), "a new log")
    assert "SIGUSR1" not in rotated.read_text()
    proxy.hang_up()
    assert proxy.stats()["config_generation"] == 2


def test_sigusr1_is_harmless_during_a_start_and_without_a_log_file(lab):
    config, fifo = lab.config(lab.fleet(1)), lab.path("fifo")
    os.mkfifo(fifo)
    proxy = Process(lab.path("log"))
    proxy.spawn([CHASHD, "-c", fifo])
    try:
        with open(fifo, "w") as file:
            proxy.signal(signal.SIGUSR1)
            file.write(lab.config_file(config).read_text())
        proxy.wait_for_log("is ready")
        proxy.signal(signal.SIGUSR1)
        proxy.wait_for_log("SIGUSR1: there is no log file to reopen")
    finally:
        proxy.kill()


def test_a_log_that_cannot_be_reopened_goes_on_in_its_old_file(lab):
    log, rotated = lab.path("log"), lab.path("rotated")
    proxy = lab.chashd(lab.config(lab.fleet(1)), "-o", log)
    log.rename(rotated)
    log.mkdir()
    assert proxy.reload()
    wait_until(lambda: "reloaded" in rotated.read_text(), "the reload's line")
    assert f"{log}: Is a directory" in rotated.read_text()


def test_a_sockets_mode_comes_from_the_umask_and_a_reload_sets_it(lab):
    config = lab.config(lab.fleet(1), listen=lab.address("unix"))
    usual = os.umask(0o027)
    try:
        proxy = lab.chashd(config)
    finally:
        os.umask(usual)
    assert mode_of(proxy.address) == 0o750
    config["pools"]["main"]["socket_mode"] = "600"
    assert proxy.reload(config)
    assert mode_of(proxy.address) == 0o600


def test_a_reload_that_moves_a_socket_removes_its_file(lab):
    fleet, first, second = lab.fleet(1), lab.address("unix"), lab.address("unix")
    proxy = lab.chashd(lab.config(fleet, listen=first))
    assert proxy.reload(lab.config(fleet, listen=second))
    assert not os.path.exists(first) and is_listening(second)


def test_a_successors_socket_is_left_to_it(lab):
    config = lab.config(lab.fleet(1), listen=lab.address("unix"))
    old = lab.chashd(config)
    Path(old.address).unlink()
    new = lab.chashd(config)
    old.stop()
    assert new.stats()["pid"] == new.pid
