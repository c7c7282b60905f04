"""chashd reload."""

import os
import re
import shutil
import signal
import socket
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from functools import partial

import pytest

from harness import CHASHD, in_parallel, listen, wait_until
from harness.process import Process
from harness.slow_file import SlowFile

needs_root = pytest.mark.skipif(os.geteuid() != 0, reason="only root can run programs as other users")

# Has the name that it is given, and stays until it is killed. A SIGHUP would end it, unless that is blocked.
OTHER_PROGRAM = """
import signal, sys
open("/proc/self/comm", "w").write(sys.argv[1])
if sys.argv[2] == "daemon":
    signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGHUP, signal.SIGINT, signal.SIGTERM])
    for number in signal.SIGXFSZ, signal.SIGUSR1, signal.SIGUSR2:
        signal.signal(number, signal.SIG_IGN)
print("ready", flush=True)
while True:
    signal.pause()
"""


class Daemon:
    def __init__(self, lab):
        self.lab, self.pid_file = lab, lab.path("pid")
        self.config = lab.config(lab.fleet(1))
        self.proxy = lab.chashd(self.config, "-p", self.pid_file)

    def reload(self, *options):
        return self.lab.run("reload", "-p", self.pid_file, *options)


@pytest.fixture
def daemon(lab):
    return Daemon(lab)


@pytest.fixture
def background():
    with ThreadPoolExecutor() as threads:
        yield threads.submit


@pytest.fixture
def other_program(lab):
    process = Process(lab.path("log"))

    def start(name, kind):
        process.spawn([sys.executable, "-c", OTHER_PROGRAM, name, kind])
        process.wait_for_log("ready")
        return process

    yield start
    process.kill()


def file_with(lab, text):
    path = lab.path("pid")
    path.write_text(f"{text}\n")
    return path


def assert_no_outcome(result, words):
    assert (result.returncode, result.stdout) == (2, "")
    assert words in result.stderr


def has_sighup_pending(process):
    with open(f"/proc/{process.pid}/status") as status:
        return "ShdPnd:\t0000000000000001\n" in status.read()


def socket_name(pid):
    return f"\0chashd/reload/{os.stat('/proc/self/ns/pid').st_ino}/{pid}"


def test_an_applied_reload_is_printed_with_its_warnings(daemon):
    daemon.proxy.write_config({**daemon.config, "workers": 3})
    result = daemon.reload()
    assert result.returncode == 0
    assert result.stdout == f"reloaded {daemon.proxy.config_path}, as generation 2\n"
    assert result.stderr == "chashd: warning: workers: going from 2 to 3 needs a restart\n"
    assert daemon.proxy.stats()["config_generation"] == 2


def test_the_warnings_of_a_reloads_last_step_are_printed_too(lab, daemon):
    pool, server = daemon.config["pools"]["main"], lab.memcached()
    for resize in range(33):
        pool.update(warmup="1h", points=1, backends=[{"address": server, "name": f"cache{resize}"}])
        daemon.proxy.write_config(daemon.config)
        result = daemon.reload()
    assert "warning: pool main: more than 32 resizes are warming up" in result.stderr
    assert len(daemon.proxy.log_lines("warn .*more than 32 resizes")) == 1


def test_warnings_that_do_not_fit_the_answer_are_counted(lab, daemon):
    def reload_with(count):
        for i in range(200):
            backends = [str(lab.directory / f"absent{i}-{j}") for j in range(count)]
            daemon.config["pools"][f"pool{i}"] = {"backends": backends, "probe_interval": "1h", "points": 8}
        daemon.proxy.write_config(daemon.config)
        return daemon.reload().stderr.splitlines()

    *printed, last = [reload_with(count) for count in (2, 1, 2)][-1]
    left_out = int(re.fullmatch(r"chashd: warning: and (\d+) more; see chashd's log", last)[1])
    assert sum("old values may be served" in line for line in printed) + left_out == 200


def test_an_applied_reload_exits_0_even_if_that_cannot_be_printed(daemon):
    with open("/dev/full", "w") as full:
        assert subprocess.run([CHASHD, "reload", "-p", daemon.pid_file], stdout=full).returncode == 0


def test_a_port_in_use_passes_the_check_but_fails_the_reload(lab, daemon):
    taken = lab.address()
    daemon.proxy.write_config({**daemon.config, "metrics": taken})
    with listen(taken):
        assert lab.run("-t", "-c", daemon.proxy.config_path).returncode == 0
        result = daemon.reload()
    assert (result.returncode, result.stdout) == (1, "")
    assert f"nothing has changed: cannot listen on {taken}: Address already in use" in result.stderr
    assert daemon.reload().returncode == 0


def test_many_callers_at_once_each_get_an_outcome(daemon):
    assert [result.returncode for result in in_parallel(*[daemon.reload] * 12)] == [0] * 12


def test_the_outcome_is_that_of_a_reload_that_began_after_the_request(lab, daemon, background):
    slow = SlowFile(lab)
    daemon.proxy.write_config(slow.added_to(daemon.config))
    first = background(daemon.reload)
    with slow.being_read():
        daemon.proxy.write_config("pools: [")
        second = background(daemon.reload)
        daemon.proxy.wait_for_log("another will follow")
    assert (first.result().returncode, second.result().returncode) == (0, 1)
    assert f"{daemon.proxy.config_path}:" in second.result().stderr


@pytest.mark.parametrize("ending, words", [("kill", "ended before it gave an outcome"), ("stop", "stopping")])
def test_a_daemon_that_ends_first(lab, daemon, background, ending, words):
    slow = SlowFile(lab)
    daemon.proxy.write_config(slow.added_to(daemon.config))
    caller = background(daemon.reload)
    with slow.being_read():
        getattr(daemon.proxy, ending)()
    assert_no_outcome(caller.result(), words)


def test_callers_that_give_up_leave_room_for_the_next(lab, daemon, background):
    slow = SlowFile(lab)
    daemon.proxy.write_config(slow.added_to(daemon.config))
    daemon.proxy.signal(signal.SIGHUP)
    with slow.being_read():
        daemon.proxy.write_config(daemon.config)
        for _ in range(300):
            with socket.socket(socket.AF_UNIX, socket.SOCK_SEQPACKET) as caller:
                caller.connect(socket_name(daemon.proxy.pid))
        assert_no_outcome(daemon.reload("--timeout", "0.05"), "gave no outcome in 0.05 s")
        last = background(daemon.reload)
    assert last.result().returncode == 0


def test_a_daemon_with_no_file(lab):
    address, pid_file = lab.address(), lab.path("pid")
    lab.chashd(None, "-p", pid_file, "-l", address, lab.memcached().address, listen=address)
    assert_no_outcome(lab.run("reload", "-p", pid_file), "there is no file to reload")


def test_a_daemon_in_the_background(lab):
    pid_file, config = lab.path("pid"), lab.config_file(lab.config(lab.fleet(1)))
    assert lab.run("-d", "-p", pid_file, "-c", config).returncode == 0
    try:
        assert lab.run("reload", "-p", pid_file).returncode == 0
    finally:
        os.kill(int(pid_file.read_text()), signal.SIGTERM)
        wait_until(lambda: not pid_file.exists(), "the pid file to go")


def test_a_missing_pid_file_is_an_error_except_under_systemd(lab):
    proxy, absent = lab.chashd(lab.config(lab.fleet(1))), lab.path("pid")
    assert_no_outcome(lab.run("reload", "-p", absent, env={"MAINPID": ""}), f"{absent}: No such file")
    assert lab.run("reload", "-p", absent, env={"MAINPID": str(proxy.pid)}).returncode == 0


@pytest.mark.parametrize("text", ["", "0", "-{}", "{}x", "{} {}", "pools:", str(2**32)])
def test_a_file_that_holds_no_process_id(lab, daemon, text):
    path = file_with(lab, text.replace("{}", str(daemon.proxy.pid)))
    assert_no_outcome(lab.run("reload", "-p", path), "does not hold a process id")


def test_a_stale_pid_file(daemon):
    daemon.proxy.signal(signal.SIGKILL)
    os.waitid(os.P_PID, daemon.proxy.pid, os.WEXITED | os.WNOWAIT)
    assert_no_outcome(daemon.reload(), "is not running")  # it is a zombie
    daemon.proxy.kill()
    assert_no_outcome(daemon.reload(), "is not running")


@pytest.mark.parametrize("name, kind", [("other", "plain"), ("other", "daemon"), ("chashd", "plain")])
def test_another_program_is_never_signalled_even_if_its_socket_is_faked(lab, other_program, name, kind):
    process = other_program(name, kind)
    command = partial(lab.run, "reload", "-p", file_with(lab, process.pid))
    assert_no_outcome(command(), "is not a chashd daemon")
    with socket.socket(socket.AF_UNIX, socket.SOCK_SEQPACKET) as fake:
        fake.bind(socket_name(process.pid))
        fake.listen()
        assert_no_outcome(command(), "is not a chashd daemon")
    assert process.running and not has_sighup_pending(process)


def test_an_older_release_is_signalled_and_no_outcome_is_claimed(lab, other_program):
    process = other_program("chashd", "daemon")
    assert_no_outcome(lab.run("reload", "-p", file_with(lab, process.pid)), "only its log has the outcome")
    assert has_sighup_pending(process)


def test_the_socket_alone_causes_no_reload(daemon):
    with socket.socket(socket.AF_UNIX, socket.SOCK_SEQPACKET) as caller:
        caller.connect(socket_name(daemon.proxy.pid))
        caller.send(b"reload\n")
        daemon.proxy.stop()
    assert "RELOADING=1" not in daemon.proxy.manager.states()


def run_as(lab, user, *args, capabilities="-all"):
    """The program is copied to where any user can run it."""
    lab.directory.chmod(0o755)
    program = shutil.copy(CHASHD, lab.directory / "chashd")
    return lab.run(f"--reuid={user}", f"--regid={user}", "--clear-groups", f"--inh-caps={capabilities}",
                   f"--ambient-caps={capabilities}", program, *args, program="setpriv")


@needs_root
def test_another_user_can_neither_reload_nor_read_the_outcome(lab, daemon):
    daemon.pid_file.chmod(0o644)
    assert_no_outcome(run_as(lab, 65534, "reload", "-p", daemon.pid_file), "cannot signal process")
    assert daemon.proxy.manager.states() == ["READY=1"]
    result = run_as(lab, 65534, "reload", "-p", daemon.pid_file, capabilities="+kill")
    assert_no_outcome(result, "only root and chashd's own user may learn the outcome")


@needs_root
def test_an_unprivileged_daemon_answers_its_own_user_and_root(lab):
    folder, config = lab.path("run"), lab.config_file(lab.config(lab.fleet(1)))
    folder.mkdir()
    os.chown(folder, 65534, 65534)
    config.chmod(0o644)
    pid_file = folder / "pid"
    assert run_as(lab, 65534, "-d", "-p", pid_file, "-c", config).returncode == 0
    try:
        (lab.directory / "chashd").unlink()  # as an upgrade does
        assert run_as(lab, 65534, "reload", "-p", pid_file).returncode == 0
        assert lab.run("reload", "-p", pid_file).returncode == 0
    finally:
        os.kill(int(pid_file.read_text()), signal.SIGTERM)
        wait_until(lambda: not pid_file.exists(), "the pid file to go")


@pytest.mark.parametrize("args, words", [
    ([], "expected -p PIDFILE"), (["-p"], "-p needs a value"), (["file"], 'unexpected argument "file"'),
    (["--bogus"], "unknown option --bogus"), (["-p", "file", "-t", "soon"], "expected seconds"),
    (["--help=x"], "unknown option --help=x"),
])
def test_a_mistake_in_the_command_line(lab, args, words):
    assert_no_outcome(lab.run("reload", *args), words)
