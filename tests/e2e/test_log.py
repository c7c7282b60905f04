"""A log that cannot be written, and the log in systemd's journal."""

import fcntl
import os
import pty
import re
import select
import signal
import socket
import subprocess
import termios
from contextlib import ExitStack, suppress
from functools import partial

import pytest

from harness import CHASHD, WAIT_SECONDS, is_listening, listen, wait_until
from harness.chashd import SANITIZER_REPORT
from harness.process import launcher
from test_metrics import fetch, scrape

TIME = r"\d{4}-\d\d-\d\dT[\d:.]{12}Z"
NOTE = r"warn  dropped (\d+) log lines? here"


class Reader:
    """The far end of a log. It reads only when it is told to."""

    def __init__(self, fd):
        os.set_blocking(fd, False)
        self.fd = fd
        self.text = ""

    def read(self, quiet_seconds=0):
        """Reads until nothing has come for that long."""
        chunks = []
        with suppress(BlockingIOError):
            while select.select([self.fd], [], [], quiet_seconds)[0] and (chunk := os.read(self.fd, 1 << 20)):
                chunks.append(chunk)
        self.text += b"".join(chunks).decode().replace("\r", "")
        assert not SANITIZER_REPORT.search(self.text), self.text[-20000:]
        return self.text

    def wait_for(self, pattern):
        wait_until(lambda: re.search(pattern, self.read()), f"{pattern!r} in the log")


class Rig:
    """Starts chashd with any stderr, and closes what it opened."""

    def __init__(self, lab, stack):
        self.lab = lab
        self.stack = stack

    def own(self, fd):
        self.stack.callback(os.close, fd)
        return fd

    def ends(self, kind):
        """Returns a Reader, and the descriptor to write to."""
        if kind == "socket":
            ours, theirs = (end.detach() for end in socket.socketpair())
        else:
            ours, theirs = pty.openpty() if kind == "terminal" else os.pipe()
        return Reader(self.own(ours)), self.own(theirs)

    def spawn(self, stderr, *args, env=None):
        command = ["setpriv", "--pdeathsig", "KILL", CHASHD, *map(str, args)]
        process = launcher.submit(subprocess.Popen, command, stdin=subprocess.DEVNULL, stderr=stderr,
                                  env={**os.environ, **(env or {})}).result()
        self.stack.callback(process.wait)
        self.stack.callback(process.kill)
        return process

    def fifo(self):
        path = self.lab.path("fifo")
        os.mkfifo(path)
        return path

    def open(self, fifo):
        return Reader(self.own(os.open(fifo, os.O_RDONLY | os.O_NONBLOCK)))


@pytest.fixture
def rig(lab):
    with ExitStack() as stack:
        yield Rig(lab, stack)


def quiet_config(lab):
    return lab.config(lab.fleet(1), {"metrics": lab.address()}, timeout=f"{WAIT_SECONDS}s")


def with_noise(lab, config):
    """Adds a pool whose failing probes log some megabytes a second."""
    dead = [{"address": str(lab.path("absent")), "name": f"{i:0280}"} for i in range(100)]
    noisy = {"listen": lab.address(), "backends": dead, "probe_interval": "10ms", "placement": "modulo"}
    return {**config, "log_level": "debug", "pools": {**config["pools"], "n" * 250: noisy}}


def new_client(lab, config):
    address = config["pools"]["main"]["listen"]
    wait_until(partial(is_listening, address), "the listener")
    return lab.client(address)


def wait_for_drops(client):
    wait_until(lambda: client.stats()["log_lines_dropped"], "a dropped line")


def fill(fd):
    """Fills a pipe, in one write that does not block."""
    os.write(fd, b"\n" * fcntl.fcntl(fd, fcntl.F_GETPIPE_SZ))


@pytest.mark.parametrize("kind", ["pipe", "socket", "terminal"])
def test_it_serves_reloads_and_stops_while_nobody_reads_the_log(lab, rig, kind):
    _, stderr = rig.ends(kind)
    if kind == "terminal":
        termios.tcflow(stderr, termios.TCOOFF)
    config = with_noise(lab, quiet_config(lab))
    process = rig.spawn(stderr, "-c", lab.config_file(config))
    wait_for_drops(new_client(lab, config))
    process.send_signal(signal.SIGHUP)
    client = new_client(lab, config)
    wait_until(lambda: client.stats()["config_generation"] == 2, "the reload")
    assert client.set("key", "value") == b"STORED" and fetch(config, "/healthz").status in (200, 503)
    assert os.get_blocking(stderr)
    process.terminate()
    assert process.wait(WAIT_SECONDS) == 0


@pytest.mark.parametrize("is_blocking", [True, False])
def test_dropped_lines_are_counted_everywhere_once_the_log_flows_again(lab, rig, is_blocking):
    reader, stderr = rig.ends("pipe")
    os.set_blocking(stderr, is_blocking)
    config = quiet_config(lab)
    path = lab.config_file(with_noise(lab, config))
    process = rig.spawn(stderr, "-c", path)
    client = new_client(lab, config)
    wait_for_drops(client)
    lab.config_file(config).replace(path)
    process.send_signal(signal.SIGHUP)
    wait_until(lambda: client.stats()["config_generation"] == 2, "the reload")

    def reported_drops():
        """The queue holds many times what the pipe does, so one pipeful for each poll is too slow."""
        return sum(map(int, re.findall(NOTE, reader.read(quiet_seconds=0.1))))

    wait_until(lambda: reported_drops() == client.stats()["log_lines_dropped"],
               "the log to tell of every dropped line")
    dropped = client.stats()["log_lines_dropped"]
    assert scrape(config)["chashd_log_lines_dropped_total"] == dropped
    assert f"log lines dropped: {dropped}\n" in lab.run("status", config["pools"]["main"]["listen"]).stdout
    process.terminate()
    assert process.wait(WAIT_SECONDS) == 0
    assert all(re.match(TIME, line) for line in reader.read().splitlines()) and "SIGTERM" in reader.text


def test_a_fifo_with_no_reader_keeps_the_first_lines_for_a_late_one(lab, rig):
    fifo = rig.fifo()
    proxy = lab.chashd(quiet_config(lab), "-o", fifo)
    assert proxy.client().set("key", "value") == b"STORED"
    rig.open(fifo).wait_for("(?s)listening on .* is ready")
    assert proxy.stats()["log_lines_dropped"] == 0 and proxy.log() == ""


def test_a_fifo_with_no_reader_holds_up_no_reload_and_can_be_replaced(lab):
    log = lab.path("log")
    proxy = lab.chashd(quiet_config(lab), "-o", log)
    log.unlink()
    os.mkfifo(log)
    assert proxy.reload()
    lab.config_file("").replace(log)
    assert proxy.reload()
    wait_until(lambda: "as generation 3" in log.read_text(), "the new file")


def test_a_full_fifo_can_be_replaced(lab, rig):
    fifo, config = rig.fifo(), quiet_config(lab)
    rig.open(fifo)
    fill(rig.own(os.open(fifo, os.O_WRONLY)))
    proxy = lab.chashd(config, "-o", fifo)
    fifo.unlink()
    assert proxy.reload()
    wait_until(lambda: fifo.exists() and re.search("(?s)is ready.*reloaded", fifo.read_text()), "every line")


def test_a_daemon_starts_and_stops_with_no_reader(lab, rig):
    address, pid_file = lab.address(), lab.path("pid")
    fifo = rig.fifo()
    assert lab.run("-d", "-p", pid_file, "-o", fifo, "-l", address, lab.memcached()).returncode == 0
    try:
        assert lab.client(address).set("key", "value") == b"STORED"
    finally:
        os.kill(int(pid_file.read_text()), signal.SIGTERM)
    wait_until(lambda: not pid_file.exists(), "the pid file to go")


@pytest.mark.parametrize("has_file", [False, True])
def test_a_failed_start_ends_although_stderr_is_full(lab, rig, has_file):
    _, stderr = rig.ends("pipe")
    fill(stderr)
    address, log = lab.address(), lab.path("log")
    with listen(address):
        process = rig.spawn(stderr, *["-o", log] * has_file, "-l", address, lab.address())
        assert process.wait(WAIT_SECONDS) == 1
    assert not has_file or "in use" in log.read_text()


def test_lines_that_a_full_disk_refuses_are_counted_and_none_runs_into_the_next(lab):
    log, limit = lab.path("log"), 1 << 20
    log.write_text("\n" * (limit - 10))
    proxy = lab.chashd(lab.config(lab.fleet(1)), "-o", log, limits={"fsize": f"{limit}:unlimited"})
    wait_for_drops(proxy.client())
    subprocess.run(["prlimit", "--pid", str(proxy.pid), "--fsize=unlimited"], check=True)
    assert proxy.reload()
    wait_until(lambda: "reloaded" in log.read_text(), "the reload's line")
    cut, note, *_ = log.read_text().strip().splitlines()
    assert len(cut) == 10 and int(re.match(f"{TIME} {NOTE}", note)[1]) == proxy.stats()["log_lines_dropped"]


def journal_stream(fd):
    return {"JOURNAL_STREAM": f"{os.fstat(fd).st_dev}:{os.fstat(fd).st_ino}"}


def test_lines_have_their_priority_in_the_journal(lab, rig):
    reader, stderr = rig.ends("socket")
    path = lab.config_file(lab.config([lab.address()], {"log_level": "debug"}, probe_interval="10ms"))
    process = rig.spawn(stderr, "-c", path, env=journal_stream(stderr))
    reader.wait_for("is down")
    path.write_text("pools: [")
    process.send_signal(signal.SIGHUP)
    reader.wait_for("the reload failed")
    process.terminate()
    assert process.wait(WAIT_SECONDS) == 0
    seen = {re.match(rf"(.*?){TIME} (\w+)", line).groups() for line in reader.read().splitlines()}
    assert seen == {("<3>", "error"), ("<4>", "warn"), ("<6>", "info"), ("<7>", "debug")}


def test_a_refused_file_and_a_checks_warnings_have_theirs_too(lab, rig):
    reader, stderr = rig.ends("socket")
    doubtful = lab.config([lab.address()], socket_mode="600")
    for args, status in [(["-c", lab.config_file("pools: [")], 1), (["-tc", lab.config_file(doubtful)], 0)]:
        assert rig.spawn(stderr, *args, env=journal_stream(stderr)).wait(WAIT_SECONDS) == status
    assert re.fullmatch("<3>chashd: .*\n<4>chashd: warning: .*\n", reader.read())


@pytest.mark.parametrize("is_redirected_by_flag", [False, True])
def test_a_log_that_is_not_the_journal_has_no_priorities(lab, rig, is_redirected_by_flag):
    _, journal = rig.ends("socket")
    fifo = rig.fifo()
    reader = rig.open(fifo)
    stderr = journal if is_redirected_by_flag else rig.own(os.open(fifo, os.O_WRONLY))
    rig.spawn(stderr, *["-o", fifo] * is_redirected_by_flag, "-l", lab.address(), lab.address(),
              env=journal_stream(journal))
    reader.wait_for("is ready")
    assert all(re.match(TIME, line) for line in reader.text.splitlines())
