"""Whatever is given as the configuration file, chashd answers and does not hang."""

import os

import pytest

GOOD = "pools: {main: {backends: [localhost]}}\n"


def assert_refused(lab, path, message):
    result = lab.run("-t", "-c", path)
    assert result.returncode == 1
    assert message in result.stderr


def test_a_directory(lab):
    assert_refused(lab, lab.directory, "it is a directory")


def test_a_device_that_never_ends(lab):
    assert_refused(lab, "/dev/zero", "it is a device")


def test_a_pipe_with_no_writer(lab):
    os.mkfifo(path := lab.path("fifo"))
    assert_refused(lab, path, "a pipe that nothing writes to")


def test_a_pipe_whose_writer_never_finishes(lab):
    os.mkfifo(path := lab.path("fifo"))
    with open(path, "r+b", buffering=0) as writer:
        writer.write(GOOD.encode())
        assert_refused(lab, path, "did not finish in 2 seconds")


def test_standard_input(lab):
    assert lab.run("-t", "-c", "/dev/stdin", input=GOOD).returncode == 0


def test_a_huge_file_is_not_read_to_its_end(lab):
    with open(path := lab.path("sparse"), "wb") as file:
        file.truncate(1 << 40)
    assert_refused(lab, path, "larger than the limit of 8 MB")


@pytest.mark.parametrize("unit, message", [
    ("[", "nested deeper than the limit"),
    ("{a: ", "nested deeper than the limit"),
    ("- ", "nested deeper than the limit"),
    ("? ", "nested deeper than the limit"),
    ("- a\n", "limit of 500000 values"),
    ("%TAG ! a\n", "%TAG directive"),
])
def test_megabytes_of_one_thing(lab, unit, message):
    assert_refused(lab, lab.config_file(unit * (4_000_000 // len(unit))), message)


def test_many_keys_and_anchors_take_no_quadratic_step(lab):
    anchors = "".join(f"x-{i}: &a{i} {i}\n" for i in range(100_000))
    aliases = ", ".join(f"*a{i}" for i in range(100_000))
    assert lab.run("-t", "-c", lab.config_file(f"{anchors}x-all: [{aliases}]\n{GOOD}")).returncode == 0
