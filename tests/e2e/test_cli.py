"""The command line, short of serving."""

import re
import shlex
import subprocess
from pathlib import Path

import pytest

from harness import CHASHD

ROOT = Path(__file__).parents[2]
TWEMPROXY_FILES = sorted((ROOT / "tests/placement").glob("twemproxy-*.yml"))


def options_in(text):
    return set(re.findall(r"(?<![\w-])(--[a-z][a-z-]+|-[A-Za-z])\b", text))


@pytest.mark.parametrize("flag", ["-V", "--version"])
def test_version(lab, flag):
    result = lab.run(flag)
    assert result.returncode == 0
    assert re.fullmatch(r"chashd \d+\.\d+\.\d+\n", result.stdout)


def test_help_agrees_with_the_manual(lab):
    manual = (ROOT / "docs/command-line.md").read_text()
    rows = "\n".join(re.findall(r"^\| ((?:`-\w`, )?`--.*?) \|", manual, re.MULTILINE))
    result = lab.run("--help")
    assert result.returncode == 0
    assert options_in(result.stdout) == options_in(rows)


def test_every_command_in_the_help_has_its_own(lab):
    commands = re.findall(r"^  chashd ([a-z]+)", lab.run("-h").stdout, re.MULTILINE)
    assert {"locate", "ring", "plan", "convert"} <= set(commands)
    for command in commands:
        result = lab.run(command, "--help")
        assert result.returncode == 0
        assert f"chashd {command}" in result.stdout


def test_every_option_of_twemproxy_is_known(lab):
    theirs = options_in(lab.run("-h", program="/usr/sbin/nutcracker").stderr.partition("Options:")[2])
    assert len(theirs) == 26
    assert theirs <= options_in(lab.run("-h").stdout)


def test_the_stats_are_described_under_the_names_that_twemproxy_uses(lab):
    def fields(text):
        return re.findall(r"^ *(\w+)(?: +\"| stats:)", text, re.MULTILINE)

    theirs = fields(lab.run("-D", program="/usr/sbin/nutcracker").stderr)
    assert "server_ejects" in theirs
    assert fields(lab.run("-D").stdout) == theirs


@pytest.mark.parametrize("args, message", [
    ([], "expected -c FILE"),
    (["loacte"], 'did you mean "locate"?'),
    (["a.yml"], "a file goes after -c"),
    (["--chek"], "did you mean --check?"),
    (["-c", "missing.yml"], "cannot read missing.yml: No such file or directory"),
    (["-t", "-l", "22122", "localhost"], "write 127.0.0.1:22122"),
    (["-t", "-l", "127.0.0.1:1", "localhost:x"], 'port from 1 to 65535 after the colon of "localhost:x"'),
    (["-t", "-l", "127.0.0.1:1", "localhost", "-s", "1"], "the stats port and pool main are both at"),
    (["-t", "-c", "\x1b[2J"], r"cannot read \x1b[2J"),
    (["-t", "-l", "/a", "localhost", "-a", "/a"], "both at /a; choose another with -a"),
    (["-t", "-l", "/a", "localhost", "-a", "/run/"], "-a (--stats-addr): expected a socket's path"),
    (["convert", "--pool", "a", "a.yml"], "--pool is not an option of convert"),
    (["convert"], "expected one file"),
    (["convert", ROOT / "conf/basic.yml"], "already in chashd's format"),
])
def test_a_mistake_gets_one_line_and_status_1(lab, args, message):
    result = lab.run(*args)
    assert (result.returncode, result.stdout) == (1, "")
    assert message in result.stderr
    assert result.stderr.count("\n") == 1


@pytest.mark.parametrize("args", [["-t", "-c"], ["-c"], ["convert"]])
def test_a_bad_file_gets_its_line_and_key(lab, args):
    path = lab.config_file("pools:\n  main:\n    backends: [localhost]\n    timeuot: 1s\n")
    result = lab.run(*args, path)
    assert result.returncode == 1
    assert result.stderr == f'chashd: {path}:4: pools.main.timeuot: unknown key; did you mean "timeout"?\n'


def test_a_warning_does_not_fail_the_check(lab):
    path = lab.config_file("pools:\n  a: {listen: /a, backends: [/b]}\n  idle: {backends: [/c]}\n")
    result = lab.run("-t", "-c", path)
    assert (result.returncode, result.stdout) == (0, f"{path} is ok: 2 pools, 2 backends\n")
    assert result.stderr.startswith(f"chashd: warning: {path}:3: pools.idle: ")


@pytest.mark.parametrize("path", TWEMPROXY_FILES, ids=lambda path: path.stem)
def test_a_converted_file_places_every_key_as_twemproxy_does(lab, path):
    converted = lab.run("convert", path)
    assert converted.returncode == 0
    expected = path.with_suffix(".tsv").read_bytes()
    keys = b"".join(line.split(b"\t")[0] + b"\n" for line in expected.splitlines())
    located = lab.run("locate", "-c", lab.config_file(converted.stdout), input=keys)
    assert located.stdout == expected.decode(errors="surrogateescape")


def test_output_that_is_lost_is_a_failure():
    with open("/dev/full", "wb") as full:
        result = subprocess.run([CHASHD, "convert", ROOT / "conf/twemproxy.yml"], stdout=full,
                                stderr=subprocess.PIPE, text=True)
    assert result.returncode == 1
    assert "No space left on device" in result.stderr


@pytest.mark.parametrize("page", ["command-line.md", "twemproxy.md"])
def test_the_commands_in_the_manual_print_what_it_shows(page):
    text = re.sub(r"(?m)^   (?=\S)", "", (ROOT / "docs" / page).read_text())
    sessions = re.findall(r"(?ms)^\$ chashd (.*?)\n(.*?)(?=^\$|^```)", text)
    assert sessions
    for args, shown in sessions:
        assert subprocess.check_output([CHASHD, *shlex.split(args)], cwd=ROOT, text=True) == shown


def test_the_name_of_a_checked_file_is_escaped(lab):
    path = lab.config_file(lab.config([lab.address()])).rename(lab.directory / "a\\b\u202e.yml")
    assert lab.run("-t", "-c", path.name).stdout.startswith(r"a\\b\xe2\x80\xae.yml is ok")
