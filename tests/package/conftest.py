"""The Debian package, built once for all the tests here, and a systemd to install it under."""

import shutil

import pytest

pytest.register_assert_rewrite("building", "container")

from building import clone_into, run  # noqa: E402
from container import Container, obstacle  # noqa: E402


def pytest_configure(config):
    config.option.reportchars += "s"  # print why a test is skipped


@pytest.fixture(scope="session")
def package(tmp_path_factory):
    """The clone is deleted, so that nothing in the package can depend on it."""
    folder = tmp_path_factory.mktemp("package")
    clone = clone_into(folder)
    run("make", "deb", cwd=clone)
    assert run("git", "status", "--porcelain", cwd=clone) == ""
    [built] = clone.glob("build/deb/chashd_*.deb")
    path = built.rename(folder / built.name)
    shutil.rmtree(clone)
    return path


@pytest.fixture(scope="session")
def can_boot():
    if reason := obstacle():
        pytest.skip(reason)


@pytest.fixture
def container(can_boot):
    with Container() as container:
        yield container
        print(container.attempt("journalctl", "--no-pager")[1])  # shown if the test failed
