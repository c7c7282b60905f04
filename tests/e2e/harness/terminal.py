"""A command in a real terminal: a tmux with a socket and a config of its own."""

import shlex
import subprocess

from .process import Process
from .timing import WAIT_SECONDS, wait_until

# With no status line, the pane is as large as the window.
CONFIG = """\
set -g status off
set -g default-shell /bin/sh
"""


def rows_of(text):
    return [row.rstrip() for row in text.rstrip().split("\n")]


class Terminal(Process):
    """The process is the tmux server. The screen can still be read once the command has ended."""

    def __init__(self, lab):
        super().__init__(lab.path("tmux.log"))
        self.socket = lab.address("unix")
        self.config = lab.path("tmux.conf")
        self.status_path = lab.path("exit-status")

    def start(self, command, columns, rows):
        """A shell outlives the command, since tmux can drop the last output of a pane that exits."""
        self.config.write_text(CONFIG)
        self.status_path.write_text("")
        script = f"trap : INT; {shlex.join(command)}; echo $? > {shlex.quote(str(self.status_path))}; read _"
        self.spawn(["tmux", "-D", "-u", "-S", self.socket, "-f", self.config], {"LC_ALL": "C.UTF-8"})
        self.wait_for_listener(self.socket)
        self.tmux("new-session", "-d", "-x", columns, "-y", rows, "-c", self.log_path.parent, script)

    def tmux(self, *args):
        """Runs a tmux command, and returns what it printed."""
        return subprocess.run(["tmux", "-N", "-u", "-S", self.socket, *map(str, args)], check=True,
                              stdin=subprocess.DEVNULL, stdout=subprocess.PIPE,
                              timeout=WAIT_SECONDS).stdout.decode(errors="surrogateescape")

    def screen(self, join_wrapped=False):
        """Returns the rows, without the spaces that end them or the empty rows at the bottom."""
        return rows_of(self.tmux("capture-pane", "-p", *(["-J"] if join_wrapped else [])))

    def wait_for(self, condition, what=None):
        """Waits until `condition(rows)` holds, and returns those rows.

        While the cursor is above the last row, a redraw is under way, and the rows below it are old.
        """
        rows = []

        def holds():
            cursor_row, text = self.tmux("display-message", "-p", "#{cursor_y}", ";",
                                         "capture-pane", "-p").split("\n", 1)
            rows[:] = rows_of(text)
            return int(cursor_row) >= len(rows) - 1 and condition(rows)

        try:
            wait_until(holds, what)
        except AssertionError as error:
            raise AssertionError("\n".join([f"{error}, with this on the screen:", *rows])) from None
        return rows

    def wait_for_text(self, text):
        return self.wait_for(lambda rows: any(text in row for row in rows), repr(text))

    def variable(self, name):
        """Returns one of tmux's format variables, such as "cursor_flag" or "history_size"."""
        return self.tmux("display-message", "-p", f"#{{{name}}}").rstrip("\n")

    def title(self):
        return self.variable("pane_title")

    def send_keys(self, *keys):
        """Each is text, or tmux's name for a key, such as "Enter" or "C-c"."""
        self.tmux("send-keys", *keys)

    def resize(self, columns, rows):
        self.tmux("resize-window", "-x", columns, "-y", rows)

    def exit_status(self):
        """Waits for the command to exit."""
        return int(wait_until(self.status_path.read_text, "the command to exit"))

    def close(self):
        """On SIGTERM, tmux hangs up on its command."""
        if self.running:
            self.process.terminate()
            self.wait()
