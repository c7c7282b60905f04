"""Building in a fresh clone of the last commit."""

import os
import subprocess
from pathlib import Path

REPOSITORY = Path(__file__).resolve().parents[2]
MAKE_SETTINGS = ("MAKEFLAGS", "SANITIZE", "BUILD", "DESTDIR")


def run(*command, cwd="/"):
    """Returns the output and the errors of a command that must succeed."""
    env = {name: value for name, value in os.environ.items() if name not in MAKE_SETTINGS}
    result = subprocess.run(list(map(str, command)), cwd=cwd, env=env, text=True,
                            stdout=subprocess.PIPE, stderr=subprocess.STDOUT)
    assert result.returncode == 0, result.stdout
    return result.stdout


def clone_into(folder):
    run("git", "clone", "--quiet", REPOSITORY.as_uri(), folder / "clone")
    return folder / "clone"
