"""A child process with its output in a file."""

import os
import re
import signal
import subprocess
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

from .net import is_listening
from .timing import WAIT_SECONDS, wait_until

# The kernel kills a child when the thread that started it ends, so one long-lived thread starts them all.
launcher = ThreadPoolExecutor(1)


class Process:
    def __init__(self, log_path):
        self.log_path = log_path
        self.process = None

    def spawn(self, command, env=None, limits=None):
        """`limits` holds prlimit's options, such as {"nofile": 100}. The child dies with the test run."""
        wrapper = ["setpriv", "--pdeathsig", "KILL"]
        if limits:
            wrapper += ["prlimit", *(f"--{name}={value}" for name, value in limits.items())]
        with open(self.log_path, "ab") as log:
            self.process = launcher.submit(
                subprocess.Popen, [*wrapper, *map(str, command)], env={**os.environ, **(env or {})},
                stdin=subprocess.DEVNULL, stdout=log, stderr=log, cwd=self.log_path.parent).result()

    @property
    def pid(self):
        return self.process.pid

    @property
    def running(self):
        return self.process is not None and self.process.poll() is None

    def signal(self, number):
        self.process.send_signal(number)

    def wait(self):
        """Waits for the process to end, and returns its exit status."""
        return self.process.wait(WAIT_SECONDS)

    def kill(self):
        if self.running:
            self.process.kill()
            self.wait()

    def pause(self):
        """Sends SIGSTOP, and returns once every thread has stopped."""
        self.signal(signal.SIGSTOP)
        threads = Path(f"/proc/{self.pid}/task")
        wait_until(lambda: all("State:\tT" in path.read_text() for path in threads.glob("*/status")))

    def resume(self):
        self.signal(signal.SIGCONT)

    def wait_while_running(self, condition, what):
        def holds():
            assert self.running, f"exited with status {self.process.returncode}:\n{self.log()}"
            return condition()

        wait_until(holds, what)

    def wait_for_listener(self, address):
        self.wait_while_running(lambda: is_listening(address), f"a listener on {address}")

    def log(self):
        return self.log_path.read_text(errors="backslashreplace")

    def log_lines(self, pattern):
        """Returns the lines of the log that match a regular expression."""
        return [line for line in self.log().splitlines() if re.search(pattern, line)]

    def wait_for_log(self, pattern, count=1):
        """Waits until `count` lines match, and returns the last of them."""
        wait_until(lambda: len(self.log_lines(pattern)) >= count, f"{count} of {pattern!r} in the log")
        return self.log_lines(pattern)[count - 1]

    def resident_bytes(self):
        return self._memory("VmRSS")

    def peak_bytes(self):
        return self._memory("VmHWM")

    def cpu_seconds(self):
        fields = Path(f"/proc/{self.pid}/stat").read_text().rpartition(")")[2].split()
        return (int(fields[11]) + int(fields[12])) / os.sysconf("SC_CLK_TCK")

    def _memory(self, field):
        return int(re.search(rf"{field}:\s*(\d+) kB", Path(f"/proc/{self.pid}/status").read_text())[1]) * 1024
