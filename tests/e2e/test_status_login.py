"""chashd status, where the pool has passwords."""

import json
import re
import signal
import socketserver

import pytest

from harness import CHASHD, WAIT_SECONDS
from harness.certificates import Authority
from harness.process import Process
from harness.scripted import ScriptedServer

SECRET = "zebra"
LOGIN = f"app:{SECRET}: and more\n"


def status(lab, *args, **options):
    result = lab.run("status", "--timeout", WAIT_SECONDS, *args, **options)
    assert SECRET not in result.stdout + result.stderr
    return result


def start(lab, **settings):
    users = lab.config_file(f"# two users\n{LOGIN}web:other\n")
    return lab.chashd(lab.config(lab.fleet(1), auth_file=users, **settings)), users


def test_it_logs_in_with_the_option_the_variable_or_a_pipe(lab):
    proxy, users = start(lab)
    for result in [status(lab, proxy, "--auth-file", users, env={"CHASHD_AUTH_FILE": "missing"}),
                   status(lab, proxy, env={"CHASHD_AUTH_FILE": str(users)}),
                   status(lab, proxy, "--auth-file", "/dev/stdin", input=LOGIN)]:
        assert result.returncode == 0 and "pool main is ok" in result.stdout


def test_it_says_whether_the_password_is_missing_or_wrong(lab):
    proxy, _ = start(lab)
    result = status(lab, proxy, env={"CHASHD_AUTH_FILE": ""})
    assert result.returncode == 2 and re.search("it wants a password; .* --auth-file", result.stdout)
    wrong = lab.config_file(f"app:{SECRET}\n")
    result = status(lab, proxy, "--json", "--auth-file", wrong)
    assert result.returncode == 2
    assert json.loads(result.stdout)["error"] == f"it refused the password in {wrong}"


def test_it_logs_in_over_tls(lab):
    authority = Authority(lab)
    proxy, users = start(lab, tls=authority.issue()._asdict())
    assert status(lab, proxy, "--ca", authority.cert, "--auth-file", users).returncode == 0


def test_memcached_takes_the_same_login(lab):
    users = lab.config_file(f"app:{SECRET}\n")  # 1.6.18 ends a password at a space
    server = lab.memcached("-Y", users)
    assert "so it is not chashd" in status(lab, server, "--auth-file", users).stdout
    assert "refused the password" in status(lab, server, "--auth-file", lab.config_file("app:other\n")).stdout


def test_a_pool_without_passwords_is_not_sent_one(lab):
    server = lab.memcached()
    proxy = lab.chashd(lab.config([server]))
    assert status(lab, proxy, "--auth-file", lab.config_file(LOGIN)).returncode == 0
    assert server.stats()["cmd_set"] == 0


def test_an_answer_that_repeats_the_password_is_not_shown(lab):
    class Echo(socketserver.StreamRequestHandler):
        def handle(self):
            self.rfile.readline()
            self.wfile.write(b"CLIENT_ERROR unauthenticated\r\n")
            self.rfile.readline()
            self.wfile.write(b"ERROR " + self.rfile.readline())

    with ScriptedServer(lab.address(), Echo) as server:
        result = status(lab, server, "--auth-file", lab.config_file(LOGIN))
    assert result.returncode == 2 and "neither took nor refused" in result.stdout


@pytest.mark.parametrize("args, variable, words", [
    (["--auth-file", "missing"], "", "--auth-file: cannot read missing"),
    ([], "missing", "CHASHD_AUTH_FILE: cannot read missing"),
    (["--auth-file", "/dev/stdin"], "", "/dev/stdin:1: the line has no colon"),
    (["--auth-file", f"app:{SECRET}"], "", "not the password itself"),
    ([], f"app:{SECRET}", "not the password itself"),
])
def test_a_mistake_is_named_without_the_password(lab, args, variable, words):
    result = status(lab, lab.address(), *args, env={"CHASHD_AUTH_FILE": variable}, input=SECRET)
    assert result.returncode == 2 and words in result.stderr


def test_a_password_in_the_address_is_not_shown(lab):
    result = status(lab, f"app:{SECRET}@{lab.address()}")
    assert result.returncode == 2 and "--auth-file" in result.stderr


def test_watch_outlasts_a_rotation_and_a_restart(lab):
    proxy, users = start(lab)
    own, watcher = lab.config_file(LOGIN), Process(lab.path("watch.log"))

    def wait_for_another(words):
        watcher.wait_for_log(words, len(watcher.log_lines(words)) + 1)

    watcher.spawn([CHASHD, "status", "-wi", "0.05", "-t", WAIT_SECONDS, "--auth-file", own, proxy.address])
    try:
        wait_for_another("is ok")
        proxy.stop()
        users.write_text("app:new\n")
        proxy.start()
        wait_for_another("refused the password")
        own.write_text("app:new\n")
        wait_for_another("is ok")
        watcher.signal(signal.SIGINT)
        assert watcher.wait() == 0
    finally:
        watcher.kill()
