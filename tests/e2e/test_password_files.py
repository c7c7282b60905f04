"""Password files in a check, a start and a reload. tests/unit/test_passwords.c has their format."""

import os
import re
from pathlib import Path

import pytest
import yaml

KEYS = ["auth_file", "backend_auth_file"]
SECRET = "zebra"


def check(lab, **settings):
    return lab.run("-t", "-c", lab.config_file(lab.config(["/backend"], **settings)))


def failure(result):
    assert result.returncode == 1 and SECRET not in result.stdout + result.stderr, result.stderr
    return result.stderr


def replace(lab, path, text):
    lab.config_file(text).replace(path)


def is_let_in(proxy, login):
    return proxy.client().set("login", login) == b"STORED"


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_a_check_passes_good_files_whose_path_starts_from_the_configuration(lab, encoding):
    (lab.directory / "users").write_text(f"# the application\r\napp:{SECRET}", encoding=encoding)
    result = check(lab, auth_file="users", backend_auth_file="users")
    assert (result.returncode, result.stderr) == (0, "")


@pytest.mark.parametrize("key", KEYS)
@pytest.mark.parametrize("flags", [["-t"], []], ids=["check", "start"])
def test_a_mistake_names_the_pool_the_key_the_file_and_the_line(lab, key, flags):
    path = lab.config_file(f"\napp: {SECRET}\n")
    result = lab.run(*flags, "-c", lab.config_file(lab.config(["/backend"], **{key: path})))
    assert f"pool main: {key}: {path}:2: the password starts with white space" in failure(result)


def test_backends_get_one_login(lab):
    path = lab.config_file(f"app:{SECRET}\n# new\napp:{SECRET}2\n")
    assert check(lab, auth_file=path).returncode == 0
    assert f"{path}:3: a second login" in failure(check(lab, backend_auth_file=path))


def test_what_is_no_password_file_is_named(lab):
    fifo, large = lab.path("fifo"), lab.config_file(f"app:{SECRET}\n" + "#" * (9 << 20))
    os.mkfifo(fifo)
    for path, cause in [(lab.path("none"), "No such file"), (lab.directory, "it is a directory"),
                        ("/dev/null", "it is a device"), (fifo, "a pipe that nothing writes to"),
                        (lab.config_file(""), "has no login"), (large, "larger than the limit of 1 MB")]:
        message = failure(check(lab, auth_file=path))
        assert f" {path}: " in message and cause in message
    with open(fifo, "r+b", buffering=0) as writer:
        writer.write(f"app:{SECRET}".encode())
        assert "did not finish in 2 seconds" in failure(check(lab, auth_file=fifo))


@pytest.mark.parametrize("line, advice", [
    (f"auth_file: app:{SECRET}", "not the password itself"),
    (f"backend_auth_file: 'app:a/${SECRET}'", "not the password itself"),
    (f"auth_file: |\n      app:{SECRET}\n      web:{SECRET}", "not the password itself"),
    (f"auth_file: [app:{SECRET}]", "expected a file's path, got a list"),
    (f"auth_file: {{app: {SECRET}}}", "expected a file's path, got a mapping"),
    (f"auth_file: app: ${SECRET}", "not valid YAML"),
    (f"password: ${SECRET}", "passwords go in a file"),
])
def test_a_password_in_the_configuration_is_not_shown(lab, line, advice):
    path = lab.config_file(f"pools:\n  main:\n    backends: [/backend]\n    {line}\n")
    assert re.search(f":4: .*{advice}", failure(lab.run("-t", "-c", path)))


@pytest.mark.parametrize("lines", [
    f"app:{SECRET}\nweb:${SECRET}", f"app:{SECRET}\nno colon", f"app:{SECRET}:", f"app:{SECRET}: x",
    f"app:{SECRET}:\napp:{SECRET}:", f"app:x: *{SECRET}", f"app:x: !{SECRET}", f"!app:{SECRET}",
])
def test_a_password_file_in_place_of_the_configuration_is_not_shown(lab, lines):
    assert "auth_file" in failure(lab.run("-t", "-c", lab.config_file(f"{lines}\n")))


def test_json_on_one_line_is_not_taken_for_a_password_file(lab):
    path = lab.config_file('{"pools":{"main":{"backends":["/backend"],"timeuot":"1s"}}}')
    assert 'did you mean "timeout"?' in failure(lab.run("-t", "-c", path))


def test_passwords_for_a_pool_that_does_not_listen_get_a_warning(lab):
    path = lab.config_file(f"app:{SECRET}\n")
    config = lab.config(["/a"], routes={"far:": "far"})
    config["pools"]["far"] = {"backends": ["/b"], "auth_file": path, "backend_auth_file": path}
    result = lab.run("-t", "-c", lab.config_file(config))
    [warning] = result.stderr.splitlines()
    assert result.returncode == 0 and "pools.far.auth_file: has no effect" in warning


def test_a_scheduled_resize_keeps_the_keys_and_needs_no_password_file(lab):
    settings = {"listen": "/front", "auth_file": "users", "backend_auth_file": "/login", "warmup": "10m"}
    old, new = (lab.config_file(lab.config(backends, **settings)) for backends in (["/a"], ["/a", "/b"]))
    result = lab.run("plan", old, new, "--in", "10m")
    pool = yaml.safe_load(result.stdout)["pools"]["main"]
    assert pool["resize"] and pool.items() >= settings.items()


def test_a_reload_takes_new_passwords_and_keeps_them_after_a_mistake(lab):
    users = lab.config_file(f"app:old-{SECRET}\n")
    proxy = lab.chashd(lab.config(lab.fleet(1), auth_file=users), "-p", pid_file := lab.path("pid"))
    replace(lab, users, f"app:new-{SECRET}\n")
    proxy.hang_up()
    assert is_let_in(proxy, f"app new-{SECRET}") and not is_let_in(proxy, f"app old-{SECRET}")
    replace(lab, users, f"app:third-{SECRET}\napp {SECRET}\n")
    assert f"{users}:2: the line has no colon" in failure(lab.run("reload", "-p", pid_file))
    assert is_let_in(proxy, f"app new-{SECRET}") and not is_let_in(proxy, f"app third-{SECRET}")
    assert SECRET not in proxy.log()


@pytest.mark.parametrize("key", KEYS)
def test_watch_follows_the_file(lab, key):
    path = lab.config_file(f"app:{SECRET}\n")
    proxy = lab.chashd(lab.config(lab.fleet(1), {"watch": True}, **{key: path}))
    replace(lab, path, f"{SECRET}\n")
    proxy.wait_for_log(f"the reload failed.*{key}: .*:1: the line has no colon")
    replace(lab, path, f"app:new-{SECRET}\n")
    proxy.wait_for_log("as generation 2")
    assert f"{path} has changed" in proxy.log() and SECRET not in proxy.log()


@pytest.mark.skipif(bool(os.environ.get("SANITIZE")), reason="a sanitizer maps terabytes")
def test_only_the_first_password_stays_in_memory(lab):
    def holds(word):
        maps = Path(f"/proc/{proxy.pid}/maps").read_text()
        spans = [(int(start, 16), int(end, 16)) for start, end in re.findall(r"(?m)^(\w+)-(\w+) rw", maps)]
        with open(f"/proc/{proxy.pid}/mem", "rb", buffering=0) as memory:
            return any(word.encode() in os.pread(memory.fileno(), end - start, start) for start, end in spans)

    # The allocator writes over the start of what is freed, and the file's buffer must grow.
    padding = "#" * 100 + "\n"
    users = lab.config_file(f"{padding}first:kept-{SECRET}\napp:gone-{SECRET}\n{padding * 500}")
    proxy = lab.chashd(lab.config(lab.fleet(1), auth_file=users))
    proxy.hang_up()
    assert holds(f"kept-{SECRET}") and not holds(f"gone-{SECRET}")


@pytest.mark.parametrize("address", ["app:hunter2@127.0.0.1:1", "memcached://app:a$hunter2@127.0.0.1"])
def test_a_password_in_the_wrong_place_is_not_quoted(lab, address):
    results = [lab.run("-t", "-c", lab.config_file(lab.config([address]))),
               lab.run("-t", "-l", lab.address(), address), lab.run("status", "--password=hunter2")]
    assert [result.returncode != 0 and "hunter2" not in result.stderr for result in results] == [True] * 3
    assert "backend_auth_file" in results[0].stderr
