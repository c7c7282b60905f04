"""The man page agrees with --help."""

import re
from pathlib import Path

import pytest

SOURCE = (Path(__file__).parents[2] / "packaging/chashd.1.in").read_text()
PAGE = re.sub(r"\\f[BIR]", "", SOURCE).replace("\\-", "-")
SECTIONS = dict(re.findall(r"^\.S[HS] ([^\n]+)\n(.*?)(?=^\.S[HS] |\Z)", PAGE, re.M | re.S))
COMMANDS = re.findall(r"^\.SS (\w+)", PAGE, re.M)


def options_in_help(text):
    """Returns {(short name, long name, argument)}. A second long name has a line of its own."""
    options = set()
    lines = re.findall(r"^  (?:(-\w),|   ) (--[\w-]+)(?: ([A-Z]+)\b)? +(.*)", text, re.M)
    for short, long, argument, meaning in lines:
        if meaning != "the same":
            first_short, first_argument = short, argument
        options.add((first_short, long, first_argument))
    return options


def options_in_page(section):
    tags = re.findall(r"^\.T[PQ]\n(?:(-\w), )?(--.+?)(?: ([A-Z]+))?$", SECTIONS[section], re.M)
    return {(short, long, argument) for short, longs, argument in tags for long in longs.split(", ")}


def test_the_synopsis_is_the_usage(lab):
    usage = re.findall(r"^  (chashd .*?)  ", lab.run("--help").stdout, re.M)
    assert re.findall(r"^chashd .*", SECTIONS["SYNOPSIS"], re.M) == usage
    assert COMMANDS == [line.split()[1] for line in usage if line.split()[1].isalpha()]


def test_the_options_are_the_same(lab):
    assert ("-c", "--conf-file", "FILE") in options_in_page("OPTIONS")
    assert options_in_page("OPTIONS") == options_in_help(lab.run("--help").stdout)


@pytest.mark.parametrize("command", COMMANDS)
def test_the_options_of_a_command_are_the_same(lab, command):
    result = lab.run(command, "--help")
    assert result.returncode == 0
    assert options_in_page(command) == options_in_help(result.stdout) - {("-h", "--help", "")}


def test_the_example_file_is_valid(lab):
    [example] = re.findall(r"^\.EX\n(pools:.*?)^\.EE", PAGE, re.M | re.S)
    assert lab.run("-t", "-c", lab.config_file(example)).returncode == 0
