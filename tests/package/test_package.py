"""`make deb` and `make install`, in a fresh clone of the last commit.

The package is unpacked into a temporary folder. Nothing is installed on the system, and no service starts:
the maintainer scripts run in a mount namespace of their own, against a systemctl that only takes notes.
That needs less of the machine than test_systemd.py does.
"""

import configparser
import os
import re
import shutil
import signal
import subprocess

import pytest
import yaml

from building import REPOSITORY, clone_into, run
from harness import listen, wait_until

UNIT = "lib/systemd/system/chashd.service"

pytestmark = pytest.mark.watchdog(600)  # the first test that needs a build waits for it


def files_under(folder):
    return {str(path.relative_to(folder)) for path in folder.rglob("*") if path.is_file()}


@pytest.fixture(scope="module")
def root(package):
    run("dpkg-deb", "-x", package, package.parent / "root")
    return package.parent / "root"


@pytest.fixture
def chashd(root):
    return root / "usr/bin/chashd"


def test_lintian_finds_no_error(package):
    run("lintian", "--allow-root", "--fail-on", "error,warning", package)


def test_the_package_has_the_version_of_its_program_and_names_its_libraries(package, chashd):
    assert run("dpkg-deb", "-f", package, "Version").strip() in run(chashd, "--version").split()
    depends = run("dpkg-deb", "-f", package, "Depends")
    assert all(library in depends for library in ("libevent", "libyaml", "libssl"))


def test_the_packaged_program_routes_and_resizes_warm(lab, chashd):
    fleet = lab.fleet(4)
    proxy = lab.chashd(lab.config(fleet[:3]), program=chashd)
    client = proxy.client()
    values = {f"key{i}": b"value %d" % i for i in range(1000)}
    client.set_many(values)
    assert proxy.reload(lab.config(fleet, listen=proxy.address, warmup="10m"))
    assert client.get_many(values) == values
    held = [len(server.client().get_many(values)) for server in fleet]
    assert sum(held) == len(values) and min(held) > 150
    assert lab.run("status", proxy, program=chashd).returncode == 0


def test_the_packaged_configuration_is_valid_and_survives_upgrades(package, root, chashd):
    run(chashd, "-t", "-c", root / "etc/chashd/chashd.yml")
    assert run("dpkg-deb", "-I", package, "conffiles") == "/etc/chashd/chashd.yml\n"


def test_the_man_page_renders_cleanly_and_names_files_that_exist(root):
    page = run("man", "--warnings", "-l", root / "usr/share/man/man1/chashd.1.gz")
    assert "warning" not in page and "@" not in page
    paths = re.findall(r"^ +/((?:usr|etc)/\S+)$", page, re.M)
    assert len(paths) == 3 and all((root / path).exists() for path in paths)


def test_systemd_accepts_the_unit_and_rates_it_as_hardened(lab, root):
    unit = lab.directory / "chashd.service"
    unit.write_text((root / UNIT).read_text().replace("=/usr/bin/chashd", f"={root}/usr/bin/chashd"))
    assert "chashd" not in run("systemd-analyze", "verify", "--man=no", unit)
    run("systemd-analyze", "security", "--offline=true", "--threshold=15", unit)


def test_the_program_tells_systemd_what_the_unit_waits_for(lab, root, chashd):
    unit = configparser.ConfigParser(strict=False, interpolation=None)
    unit.read(root / UNIT)
    assert unit["Service"]["Type"] == "notify"
    proxy = lab.chashd(lab.config(lab.fleet(1)), program=chashd)
    assert proxy.reload()
    proxy.stop()
    assert proxy.manager.states() == ["READY=1", "RELOADING=1", "READY=1", "STOPPING=1"]


def test_the_units_reload_fails_if_the_daemon_refuses(lab, root, chashd):
    def command(setting):
        [line] = re.findall(rf"^{setting}=/usr/bin/chashd (.*)", (root / UNIT).read_text(), re.M)
        return re.sub("/(etc|run)/chashd", str(lab.directory), line).split()

    assert len(re.findall("^Exec", (root / UNIT).read_text(), re.M)) == 2
    config, path = lab.config(lab.fleet(1)), lab.directory / "chashd.yml"
    lab.config_file(config).replace(path)
    lab.chashd(None, *command("ExecStart"), listen=config["pools"]["main"]["listen"], program=chashd)
    assert lab.run(*command("ExecReload"), program=chashd).returncode == 0
    lab.config_file({**config, "metrics": lab.memcached()}).replace(path)
    assert lab.run(*command("ExecReload"), program=chashd).returncode == 1


class Service:
    """The packaged program, running as nobody, and what dpkg would run to upgrade it."""

    def __init__(self, lab, package, chashd):
        self.lab, self.tools, self.scripts = lab, lab.path("bin"), lab.path("scripts")
        self.calls, self.pid_file = lab.path("calls"), self.tools / "pid"
        run("dpkg-deb", "--control", package, self.scripts)
        lab.directory.chmod(0o755)
        self.tools.mkdir()
        shutil.copy(chashd, self.tools)
        shutil.chown(self.tools, "nobody")
        self.config = lab.config(lab.fleet(1))
        self.config_path = lab.config_file(self.config)
        run("setpriv", "--reuid=nobody", "--regid=nogroup", "--clear-groups", self.tools / "chashd", "-d",
            "-p", self.pid_file, "-c", self.config_path)
        self.pid = int(self.pid_file.read_text())

    def stop(self):
        os.kill(self.pid, signal.SIGTERM)
        wait_until(lambda: not self.pid_file.exists(), "the pid file to go")

    def _add_tool(self, name, text):
        (self.tools / name).write_text(f"#!/bin/sh\n{text}\n")
        (self.tools / name).chmod(0o755)

    def upgrade(self, main_pid=None, policy=0):
        """Returns the output, and what systemctl was told to do to the service."""
        self._add_tool("deb-systemd-helper", "")
        self._add_tool("policy-rc.d", f"exit {policy}")
        self._add_tool("systemctl", f"""echo "$*" >>{self.calls}
            case "$*" in
                *MainPID*) echo {self.pid if main_pid is None else main_pid} ;;
                *is-enabled*) echo enabled ;;
            esac""")
        output = run("unshare", "--mount", "sh", "-ec", f"""
            mount -t tmpfs tmpfs /run && mkdir -p /run/systemd/system
            mount -t tmpfs tmpfs /usr/sbin && cp {self.tools}/policy-rc.d /usr/sbin
            PATH={self.tools}:$PATH
            cd {self.scripts}
            test ! -e preinst || ./preinst upgrade 0.9
            ./prerm upgrade 1.0
            ./postinst configure 0.9""")
        return output, re.findall(r"(\w*start|stop) chashd.service", self.calls.read_text())

    def generation(self):
        return self.lab.client(self.config["pools"]["main"]["listen"]).stats()["config_generation"]


@pytest.fixture
def service(lab, package, chashd):
    if os.geteuid() != 0 or subprocess.run(["unshare", "--mount", "true"]).returncode != 0:
        pytest.skip("this needs root, and a mount namespace")
    service = Service(lab, package, chashd)
    yield service
    service.stop()


def test_an_upgrade_restarts_the_service(service):
    assert service.upgrade() == ("", ["restart", "start"])


def test_an_upgrade_starts_a_service_that_is_not_running(service):
    assert service.upgrade(main_pid=0) == ("", ["start"])


def test_an_upgrade_obeys_a_policy_against_restarts(service):
    assert service.upgrade(policy=101)[1] == []
    assert service.generation() == 1


@pytest.mark.parametrize("fault, reason", [
    ("mistake", "pool"), ("unreadable", "Permission denied"), ("port", "Address already in use"),
])
def test_an_upgrade_leaves_the_service_running_if_it_could_not_start_again(lab, service, fault, reason):
    taken = lab.address()
    if fault == "unreadable":
        service.config_path.chmod(0o600)
    else:
        broken = "pool: {}" if fault == "mistake" else {**service.config, "metrics": taken}
        lab.config_file(broken).replace(service.config_path)
    with listen(taken):
        output, actions = service.upgrade()
    assert actions == ["start"], "which does nothing to a service that is running"
    assert reason in output and "keeps running" in output and "systemctl restart chashd" in output
    assert service.generation() == 1


def test_the_configuration_in_the_kubernetes_example_is_valid(lab, chashd):
    config_map = next(yaml.safe_load_all((REPOSITORY / "packaging/kubernetes.yml").read_text()))
    run(chashd, "-t", "-c", lab.config_file(config_map["data"]["chashd.yml"]))


def test_install_honours_destdir_and_prefix_and_uninstall_undoes_it(tmp_path):
    clone = clone_into(tmp_path)
    stage = tmp_path / "a stage"
    prefix = stage / "opt/cache"
    where = [f"DESTDIR={stage}", "PREFIX=/opt/cache"]
    run("make", f"-j{os.cpu_count()}", "install", *where, cwd=clone)
    assert {"bin/chashd", "share/man/man1/chashd.1", "share/doc/chashd/chashd.conf.example", UNIT} <= (
        files_under(prefix))
    assert len(files_under(stage)) == len(files_under(prefix))
    assert "ExecStart=/opt/cache/bin/chashd " in (prefix / UNIT).read_text()
    run(prefix / "bin/chashd", "-t", "-c", prefix / "share/doc/chashd/chashd.conf.example")

    (prefix / "share/doc/chashd/notes").touch()
    run("make", "uninstall", *where, cwd=clone)
    assert files_under(prefix) == {"share/doc/chashd/notes"}
