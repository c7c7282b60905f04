"""The README and the manual agree with each other, with the tree and with the program."""

import os
import re
import shlex
import signal
import subprocess
from pathlib import Path

import pytest
import yaml

from harness import CHASHD, WAIT_SECONDS, is_listening, wait_until

ROOT = Path(__file__).parents[2]
README = ROOT / "README.md"
PAGES = sorted((ROOT / "docs").glob("*.md"))
CONFIGURATION = (ROOT / "docs/configuration.md").read_text()
each_page = pytest.mark.parametrize("page", [README, *PAGES], ids=lambda page: page.name)


def blocks(page, language=""):
    return [text for name, text in re.findall(r"(?ms)^```(\w*)\n(.*?)^```", page.read_text())
            if name == language]


def prose(page):
    return re.sub(r"(?ms)^ *```.*?^ *```", "", page.read_text())


def anchors(page):
    """Returns those that GitHub gives the headings. A repeated heading's numbered anchor is left out."""
    headings = re.findall(r"(?m)^#+ (.*)", prose(page))
    return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}


def resolves(page, link):
    path, _, anchor = link.partition("#")
    target = page.parent / path if path else page
    return target.exists() and (not anchor or anchor in anchors(target))


@each_page
def test_every_link_resolves(page):
    links = re.findall(r"\]\((?!https?:)([^)]+)\)", prose(page))
    assert links and [link for link in links if not resolves(page, link)] == []


def test_the_index_has_every_page_once():
    listed = re.findall(r"(?m)^\| \[.*?\]\(docs/(\S+\.md)\) \|", README.read_text())
    assert sorted(listed) == [page.name for page in PAGES]


def test_every_make_target_that_is_named_exists():
    makefiles = [ROOT / "Makefile", *(ROOT / "scripts/make").glob("*.mk")]
    targets = set(re.findall(r"(?m)^([a-z][\w-]*):", "".join(path.read_text() for path in makefiles)))
    texts = [text for page in [README, *PAGES]
             for text in [*blocks(page, "sh"), *re.findall(r"`([^`\n]+)`", prose(page))]]
    named = set(re.findall(r"(?m)^(?:sudo )?make ([a-z][\w-]*)", "\n".join(texts)))
    assert {"demo", "install"} <= named <= targets


def test_the_commands_on_the_first_screen_serve_and_stop(lab):
    address = lab.address()
    text = blocks(README, "yaml")[0].replace("127.0.0.1:22122", address)
    text = re.sub(r"127\.0\.0\.1:1121\d", lambda _: lab.memcached().address, text)
    (lab.directory / "chashd.yml").write_text(text)
    (lab.directory / "build").mkdir()
    (lab.directory / "build/chashd").symlink_to(os.path.abspath(CHASHD))
    pid_file = lab.directory / "chashd.pid"
    script = blocks(README, "sh")[1].replace("chashd status", f"chashd status {address}")
    start, *others, stop = script.splitlines()

    def run(line):
        return subprocess.check_output(line, shell=True, cwd=lab.directory, text=True, timeout=WAIT_SECONDS)

    try:
        run(start)
        client = lab.client(address)
        assert client.set("key", b"value") == b"STORED" and client.get("key") == b"value"
        output = "".join(map(run, others))
        assert "3 of 3 backends up" in output and "reloaded chashd.yml" in output
        run(stop)
        wait_until(lambda: not pid_file.exists(), "the pid file to go")
        assert not is_listening(address)
    finally:
        if pid_file.exists():
            os.kill(int(pid_file.read_text()), signal.SIGKILL)


def examples():
    """Yields each whole configuration, except those that name files which the reader has to make."""
    for page in PAGES:
        for i, text in enumerate(blocks(page, "yaml")):
            if re.search(r"(?m)^pools:", text) and not re.search(r"tls:|auth_file:", text):
                yield pytest.param(text, id=f"{page.stem}-{i}")


@pytest.mark.parametrize("text", list(examples()))
def test_an_example_passes_the_check(lab, text):
    result = lab.run("-t", "-c", lab.config_file(text))
    assert result.returncode == 0, result.stderr


def test_the_placement_tools_print_what_their_page_shows(lab):
    page = ROOT / "docs/placement.md"
    [four] = blocks(page, "yaml")
    (lab.directory / "four.yml").write_text(four)
    (lab.directory / "five.yml").write_text(four + '      - {address: "127.0.0.1:21305", name: cache5}\n')
    sessions = [text.split("\n", 1) for text in blocks(page) if "--in" not in text]
    assert len(sessions) == 3
    for command, shown in sessions:
        assert lab.run(*shlex.split(command.removeprefix("$ chashd"))).stdout == shown


# The ranges in docs/configuration.md

UNITS = {"": (1, ""), "ms": (1, "ms"), "s": (1000, "ms"), "h": (3600 * 1000, "ms"),
         "KB": (1, "KB"), "MB": (1 << 10, "KB"), "GB": (1 << 20, "KB")}
RANGES = {key: bounds
          for key, *bounds in re.findall(r"(?m)^\| `(\w+)` \|.*?\b(\d+[a-zA-Z]*) to (\d+[a-zA-Z]*)\b",
                                         CONFIGURATION)}
TOP_LEVEL = {"workers", "max_connections", "max_memory"}
DISCOVER = {"interval", "forget_after"}


def step(bound, by):
    """Returns the bound's neighbour, in the smallest unit of its kind."""
    number, unit = re.fullmatch(r"(\d+)(\D*)", bound).groups()
    factor, smallest = UNITS[unit]
    return f"{int(number) * factor + by}{smallest}"


def config_with(key, value):
    pool = {"backends": [f"127.0.0.1:{port}" for port in range(11211, 11211 + 17)]}
    top = {"max_memory": "4GB"}
    if key in DISCOVER:
        pool = {"discover": {"srv": "cache.test", key: value}}
    else:
        (top if key in TOP_LEVEL else pool)[key] = value
    return yaml.safe_dump({**top, "pools": {"main": pool}})


def test_every_setting_with_bounds_in_the_code_has_a_range():
    tables = "".join(path.read_text() for path in (ROOT / "src/config").glob("*.c"))
    bounded = set(re.findall(r'\{ "(\w+)", read_[^{}]*\.most = ', tables))
    assert bounded - {"points"} == set(RANGES)  # the ring's size limits points first


@pytest.mark.parametrize("key", RANGES)
def test_a_range_is_the_one_that_the_check_applies(lab, key):
    least, most = RANGES[key]
    for value, status in (least, 0), (most, 0), (step(least, -1), 1), (step(most, 1), 1):
        result = lab.run("-t", "-c", lab.config_file(config_with(key, value)))
        assert result.returncode == status, f"{key}: {value}\n{result.stderr}"
        assert status == 0 or key in result.stderr


def test_the_man_page_has_every_variable_that_the_program_reads():
    source = "".join(path.read_text() for path in (ROOT / "src").rglob("*.c"))
    variables = set(re.findall(r'getenv\("(\w+)"\)', source) + re.findall(r'"(CHASHD_[A-Z_]+)"', source))
    section = (ROOT / "packaging/chashd.1.in").read_text().partition(".SH ENVIRONMENT")[2]
    assert {"CHASHD_ZONE", "NO_COLOR"} <= variables <= set(re.findall(r"(?m)^\.TP\n\.B (\w+)$", section))
