"""The script behind `make demo`."""

import os
import pty
import re
import signal
import subprocess
import sys
from contextlib import contextmanager
from pathlib import Path

import pytest

from harness import CHASHD, WAIT_SECONDS, is_listening, listen, split_address, wait_until

DEMO = Path(__file__).parents[2] / "scripts/demo"


@contextmanager
def demo(lab, address, terminal=None, program=CHASHD):
    # A script's `&` and nohup hand these signals down as ignored.
    command = ["env", "--ignore-signal=INT,HUP", sys.executable, DEMO, "--chashd", program,
               "--port", str(split_address(address)[1])]
    with subprocess.Popen(command, stdin=terminal or subprocess.DEVNULL, stdout=terminal or subprocess.PIPE,
                          stderr=subprocess.STDOUT, text=True,
                          env={**os.environ, "TMPDIR": str(lab.directory)}) as process:
        try:
            yield process
        finally:
            process.kill()


def counts(label, output):
    return [int(count.replace(",", "")) for count in re.findall(rf"^ +{label} +([\d,]+) ", output, re.M)]


def is_running(pid):
    try:
        return "State:\tZ" not in Path(f"/proc/{pid}/status").read_text()
    except (FileNotFoundError, ProcessLookupError):
        return False


def test_it_shows_a_cold_a_warm_and_a_swept_resize_and_exits(lab):
    address = lab.address()
    with demo(lab, address) as process:
        output = process.stdout.read()
        assert process.wait(WAIT_SECONDS) == 0, output
    assert f"listens on {address}" in output
    before, cold, warm, swept = counts("hits", output)
    [moved] = counts("moved", output)
    assert before == warm == swept == cold + moved == 10_000
    assert 2200 < moved < 2800
    spread = counts(r"cache\d", output)
    assert sum(spread[:3]) == sum(spread[3:]) == 10_000 and spread[-1] == moved
    bars, _, after = output.partition("log: the sweep is done")
    percents = [int(percent) for percent in re.findall(r"sweep: \[[#.]+\] (\d+)%", bars)]
    assert len(set(percents)) > 1 and f" {moved} moved, 0 deleted" in after.splitlines()[0]
    assert (counts("new", after), counts("old", after)) == ([10_000], [0])
    assert "STAT health ok" in output and f"STAT warmup_keys_moved {3 * moved}\n" in output
    assert "\033" not in output
    assert not any(map(is_listening, re.findall(r"127\.0\.0\.1:\d+", output)))
    assert not list(lab.directory.iterdir())


def test_it_takes_another_port_if_its_own_is_in_use(lab):
    address = lab.address()
    with listen(address), demo(lab, address) as process:
        output = process.stdout.read()
        assert process.wait(WAIT_SECONDS) == 0, output
    assert "listens on 127.0.0.1:" in output and f"listens on {address}," not in output


def test_it_says_why_chashd_did_not_start(lab):
    with demo(lab, lab.address(), program=lab.path("absent")) as process:
        output = process.stdout.read()
        assert process.wait(WAIT_SECONDS) == 1
    assert output.startswith("demo: chashd did not start") and "No such file" in output


@pytest.mark.parametrize("ending", [signal.SIGINT, signal.SIGHUP, signal.SIGKILL], ids=lambda each: each.name)
def test_at_a_terminal_it_stays_up_until_a_signal_and_leaves_no_process(lab, ending):
    address = lab.address()
    screen, terminal = pty.openpty()
    with open(screen) as lines, demo(lab, address, terminal) as process:
        os.close(terminal)
        assert any(line.startswith("   tail ") for line in lines)
        assert lab.client(address).get("user:42") == b"the profile of user 42"
        servers = Path(f"/proc/{process.pid}/task/{process.pid}/children").read_text().split()
        assert len(servers) == 5
        process.send_signal(ending)
        assert process.wait(WAIT_SECONDS) == (-ending if ending == signal.SIGKILL else 0)
    wait_until(lambda: not any(map(is_running, servers)), "the servers to end")
