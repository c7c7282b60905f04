"""The package under a real systemd, with the real apt, dpkg and memcached. Each test boots its own."""

import json
import re
import resource
from pathlib import Path

import pytest
import yaml

from building import run
from harness import wait_until

CONFIG = "/etc/chashd/chashd.yml"
PROXY, BACKEND, OTHER_BACKEND = "127.0.0.1:22122", "127.0.0.1:11211", "127.0.0.1:11212"

# The first test that needs a build waits for it, unless it is skipped.
pytestmark = [pytest.mark.watchdog(600), pytest.mark.usefixtures("can_boot")]


def config(backend=BACKEND, **settings):
    return yaml.safe_dump({"pools": {"main": {"listen": PROXY, "backends": [backend], **settings}}})


def as_user(user, group):
    return "setpriv", f"--reuid={user}", f"--regid={group}", "--clear-groups"


class Service:
    """What an operator does with the package, and sees of it."""

    def __init__(self, container):
        self.container = container

    def apt(self, *words):
        return self.container.run("apt-get", "--yes", "-o", "Dpkg::Use-Pty=0", *words)

    def install(self, package):
        self.container.write("/tmp/chashd.deb", package.read_bytes())
        return self.apt("install", "/tmp/chashd.deb")

    def start_memcached(self, address):
        self.container.run("systemd-run", "memcached", "-u", "nobody", "-l", address)
        wait_until(lambda: address in self.container.run("ss", "-ltn"), "memcached to listen")

    def systemctl(self, *words):
        return self.container.run("systemctl", *words, "chashd").strip()

    def show(self, name):
        return self.systemctl("show", "--value", f"--property={name}")

    def pid(self):
        return int(self.show("MainPID"))

    def edit(self, *lines):
        """As `systemctl edit` does. It takes a restart."""
        self.container.write("/etc/systemd/system/chashd.service.d/override.conf",
                             "\n".join(["[Service]", *lines, ""]))
        self.container.run("systemctl", "daemon-reload")

    def wait_for_journal(self, text, *options):
        wait_until(lambda: text in self.container.run("journalctl", "-u", "chashd", *options),
                   f"the journal to say {text!r}")

    def proc(self, name):
        return self.container.run("cat", f"/proc/{self.pid()}/{name}")

    def runs_the_installed_program(self):
        program = self.container.run("readlink", f"/proc/{self.pid()}/exe").strip()
        assert program in ("/usr/bin/chashd", "/usr/bin/chashd (deleted)")
        return program == "/usr/bin/chashd"

    def assert_serves_from(self, backend):
        assert self.show("ActiveState") == "active"
        with self.container.client(PROXY) as proxy, self.container.client(backend) as memcached:
            memcached.delete("key")
            assert proxy.set("key", b"value") == b"STORED"
            assert proxy.get("key") == memcached.get("key") == b"value"


@pytest.fixture(scope="module")
def newer_package(package, tmp_path_factory):
    """The same files under a higher version."""
    folder = tmp_path_factory.mktemp("newer")
    run("dpkg-deb", "--raw-extract", package, folder / "root")
    control = folder / "root/DEBIAN/control"
    control.write_text(re.sub(r"^Version: .*", r"\g<0>.1", control.read_text(), flags=re.M))
    run("dpkg-deb", "--build", folder / "root", folder / "newer.deb")
    return folder / "newer.deb"


@pytest.fixture
def not_installed(container):
    service = Service(container)
    container.run("dpkg", "--purge", "chashd")  # the overlay shows this machine's, if it has one
    service.start_memcached(BACKEND)
    service.start_memcached(OTHER_BACKEND)
    return service


@pytest.fixture
def service(not_installed, package):
    not_installed.install(package)
    return not_installed


# Installing and running

def test_installing_starts_the_service_and_enables_it(service):
    service.assert_serves_from(BACKEND)
    assert service.systemctl("is-enabled") == "enabled"
    assert int(service.container.run("cat", "/run/chashd/chashd.pid")) == service.pid()
    service.wait_for_journal(f"listening on {PROXY}")


def test_installing_succeeds_while_the_port_is_taken_and_the_journal_says_so(not_installed, package):
    not_installed.start_memcached(PROXY)
    not_installed.install(package)
    not_installed.wait_for_journal("Address already in use", "--priority=err")
    wait_until(lambda: not_installed.show("ActiveState") == "failed", "systemd to give up")


def test_the_service_has_no_privileges(service):
    status = dict(re.findall(r"(\w+):\t(.*)", service.proc("status")))
    assert "0" not in status["Uid"].split() + status["Gid"].split() + status["Groups"].split()
    assert [int(status[name], 16) for name in ("CapEff", "CapPrm", "CapBnd")] == [0, 0, 0]
    assert (status["NoNewPrivs"], status["Seccomp"], status["Umask"]) == ("1", "2", "0077")

    # Without CAP_SYS_RESOURCE, systemd cannot go past the hard limit that it was started with.
    limit = int(re.search(r"Max open files +(\d+)", service.proc("limits"))[1])
    assert service.show("LimitNOFILE") == "65536"
    assert limit in (65536, min(65536, resource.getrlimit(resource.RLIMIT_NOFILE)[1]))


def test_the_sandbox_forbids_what_another_user_may_do_and_allows_what_dns_needs(service, container):
    container.write("/srv/probe.py", Path(__file__).with_name("sandbox_probe.py").read_text())
    container.write("/home/public", "")
    container.run("install", "-d", "-m", "777", "/srv/public")
    service.edit("ExecStartPre=/bin/sh -c '/usr/bin/python3 /srv/probe.py >/tmp/outcomes'")
    service.systemctl("restart")
    inside = json.loads(service.proc("root/tmp/outcomes"))
    outside = json.loads(container.run(*as_user("nobody", "nogroup"), "/usr/bin/python3", "/srv/probe.py"))

    allowed = dict.fromkeys(outside, "ok")
    assert outside == {**allowed, "packet socket": "EPERM"}
    assert inside == {**allowed, "packet socket": "EAFNOSUPPORT", "read home": "EACCES", "write": "EROFS",
                      "see init": "ENOENT", "writable code": "EPERM", "setuid": "EPERM"}
    assert not container.exists("/tmp/outcomes")


def test_what_the_service_writes_is_visible_only_in_run_and_shared_memory(service, container):
    """A released set-up may listen on a socket in any of the visible ones, so they must stay writable."""
    visible = ["/run/chashd", "/run/public", "/dev/shm"]
    folders = [*visible, "/tmp", "/var/tmp", "/srv/public"]
    container.run("install", "-d", "-m", "777", "/run/public", "/srv/public")
    service.edit(*(f"ExecStartPost=-/bin/touch {folder}/written" for folder in folders))
    service.systemctl("restart")
    assert [folder for folder in folders if container.exists(f"{folder}/written")] == visible


def test_the_service_comes_back_after_a_crash_but_not_after_a_stop(service, container):
    crashed = service.pid()
    container.run("kill", "-KILL", crashed)
    wait_until(lambda: service.pid() not in (0, crashed) and service.show("ActiveState") == "active")
    service.assert_serves_from(BACKEND)
    service.systemctl("stop")
    assert (service.show("ActiveState"), service.show("Result")) == ("inactive", "success")
    assert not container.exists("/run/chashd")


# Reloading

def test_a_reload_applies_the_file_and_keeps_the_clients(service, container):
    pid = service.pid()
    with container.client(PROXY) as client:
        container.write(CONFIG, config(OTHER_BACKEND))
        service.systemctl("reload")
        assert client.stats()["config_generation"] == 2
    service.assert_serves_from(OTHER_BACKEND)
    assert service.pid() == pid


def test_a_reload_of_a_bad_file_fails_and_the_service_carries_on(service, container):
    pid = service.pid()
    container.write(CONFIG, config(OTHER_BACKEND, timeuot="1s"))
    assert container.attempt("systemctl", "reload", "chashd")[0] != 0
    service.wait_for_journal("timeuot", "--priority=warning")
    service.assert_serves_from(BACKEND)

    container.write(CONFIG, config(OTHER_BACKEND))
    service.systemctl("reload")
    service.assert_serves_from(OTHER_BACKEND)
    assert service.pid() == pid


# The additions to the unit that docs/install.md gives

def test_a_supplementary_group_lets_the_service_read_a_key_also_in_an_upgrade(service, container,
                                                                              newer_package):
    container.run("groupadd", "--force", "ssl-cert")
    container.run("openssl", "req", "-x509", "-newkey", "ed25519", "-nodes", "-subj", "/CN=localhost",
                  "-keyout", "/etc/chashd/key.pem", "-out", "/etc/chashd/cert.pem")
    container.run("sh", "-ec", "chgrp ssl-cert $0; chmod 640 $0", "/etc/chashd/key.pem")
    container.write(CONFIG, config(tls={"cert": "/etc/chashd/cert.pem", "key": "/etc/chashd/key.pem"}))
    assert container.attempt("systemctl", "reload", "chashd")[0] != 0
    service.wait_for_journal("Permission denied")

    service.edit("SupplementaryGroups=ssl-cert")
    service.systemctl("restart")
    service.install(newer_package)
    assert service.runs_the_installed_program()


def test_a_supplementary_group_lets_the_service_read_a_password_file(service, container):
    users = "/etc/chashd/users"
    container.run("groupadd", "--system", "chashd-passwords")
    container.write(users, "app:secret\n", "640")
    container.run("chgrp", "chashd-passwords", users)
    container.write(CONFIG, config(auth_file="users"))
    assert container.attempt("systemctl", "reload", "chashd")[0] != 0
    service.wait_for_journal(f"cannot read {users}: Permission denied")

    service.edit("SupplementaryGroups=chashd-passwords")
    service.systemctl("restart")
    service.systemctl("reload")
    container.run("chashd", "status", "--auth-file", users, PROXY)


def test_a_group_gives_the_services_socket_to_an_application(service, container):
    path = "/run/chashd/main.sock"
    container.write(CONFIG, config(listen=path, socket_mode="660"))
    service.edit("Group=www-data")
    service.systemctl("restart")
    connect = "/usr/bin/python3", "-c", f"from socket import *; socket(AF_UNIX).connect({path!r})"
    container.run(*as_user("www-data", "www-data"), *connect)
    assert "Permission denied" in container.attempt(*as_user("nobody", "nogroup"), *connect)[1]


def test_a_writable_path_lets_the_service_listen_in_another_folder(service, container):
    container.run("install", "-d", "-m", "770", "-g", "www-data", "/srv/app")
    container.write(CONFIG, config(listen=[PROXY, "/srv/app/cache.sock"]))
    service.edit("Group=www-data", "ReadWritePaths=/srv/app")
    service.systemctl("restart")
    assert "/srv/app/cache.sock" in container.run("ss", "-lx")


def test_a_supplementary_group_lets_the_service_reach_a_backends_socket(service, container):
    path = "/run/cache/memcached.sock"
    container.run("systemd-run", "--uid=www-data", "-p", "RuntimeDirectory=cache",
                  "memcached", "-s", path, "-a", "660")
    wait_until(lambda: path in container.run("ss", "-lx"), "memcached to listen")
    container.write(CONFIG, config(path))
    service.systemctl("reload")
    with container.client(PROXY) as client:
        assert client.set("key", b"value").startswith(b"SERVER_ERROR")

    service.edit("SupplementaryGroups=www-data")
    service.systemctl("restart")
    with container.client(PROXY) as client:
        assert client.set("key", b"value") == b"STORED"


# Upgrading

def test_an_upgrade_keeps_the_file_and_starts_a_new_process(service, container, newer_package):
    pid = service.pid()
    container.write(CONFIG, config(OTHER_BACKEND))
    assert "keeps running" not in service.install(newer_package)
    assert container.run("cat", CONFIG) == config(OTHER_BACKEND)
    assert service.pid() != pid and service.runs_the_installed_program()
    service.assert_serves_from(OTHER_BACKEND)


@pytest.mark.parametrize("text, mode, reason", [
    (config(timeuot="1s"), "644", "timeuot"),
    (config(), "600", "Permission denied"),
    (config(listen=[PROXY, OTHER_BACKEND]), "644", "Address already in use"),
], ids=["mistake", "unreadable", "port"])
def test_an_upgrade_with_a_bad_file_leaves_the_previous_version_running(service, container, newer_package,
                                                                        text, mode, reason):
    pid = service.pid()
    container.write(CONFIG, text, mode)
    output = service.install(newer_package)
    assert reason in output and "keeps running" in output
    assert service.pid() == pid and not service.runs_the_installed_program()
    service.assert_serves_from(BACKEND)

    container.write(CONFIG, config(OTHER_BACKEND))
    service.systemctl("reload")
    service.systemctl("restart")
    assert service.runs_the_installed_program()
    service.assert_serves_from(OTHER_BACKEND)


def test_an_upgrade_leaves_a_disabled_service_stopped(service, newer_package):
    service.systemctl("disable", "--now")
    service.install(newer_package)
    assert (service.show("ActiveState"), service.show("UnitFileState")) == ("inactive", "disabled")


# Removing

def test_removing_stops_the_service_and_keeps_the_file_for_a_new_install(service, container, package):
    pid = service.pid()
    container.write(CONFIG, config(OTHER_BACKEND))
    service.apt("remove", "chashd")
    assert service.show("ActiveState") == "inactive"
    assert not any(map(container.exists, (f"/proc/{pid}", "/usr/bin/chashd", "/run/chashd")))
    assert container.run("cat", CONFIG) == config(OTHER_BACKEND)

    service.install(package)
    service.assert_serves_from(OTHER_BACKEND)


def test_purging_stops_the_service_and_leaves_no_file(not_installed, container, package):
    def files():
        return set(container.run("find", "/etc", "/run", "/var/lib/dpkg", "/var/lib/systemd", "/lib/systemd/",
                                 "/usr/bin", "/usr/share/doc", "/usr/share/man", "-name", "*chashd*").split())

    service, before = not_installed, files()
    service.install(package)
    pid = service.pid()
    assert {CONFIG, "/usr/bin/chashd", "/run/chashd"} <= files() - before
    service.apt("purge", "chashd")
    assert not container.exists(f"/proc/{pid}")
    assert service.show("LoadState") == "not-found"
    assert files() == before
