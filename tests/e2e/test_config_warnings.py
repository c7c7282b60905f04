"""What loads, but is probably not meant."""

import re

import pytest

from harness import SANITIZE, split_address

KEYS = [f"key{i}" for i in range(200)]
VARIABLE = "looks like an environment variable"


def misread_in(output):
    return re.findall(r"(\S+) is read as ([\d.]+)", output)


def test_an_unusual_address_is_served_where_its_warning_says(lab):
    _, port = split_address(lab.address())
    server = lab.memcached(address=f"127.0.0.8:{port}")
    listen, metrics, stats = (split_address(lab.address())[1] for _ in range(3))
    config = lab.config([f"127.0.0.010:{port}"], {"metrics": f"0x7f.1:{metrics}"}, listen=f"127.1:{listen}")
    proxy = lab.chashd(config, "-a", "2130706433", "-s", stats, listen=f"127.0.0.1:{listen}")
    assert proxy.client().set("key", "value") == b"STORED" and server.client().get("key") == b"value"
    assert sorted(misread_in(proxy.log())) == [("0x7f.1", "127.0.0.1"), ("127.0.0.010", "127.0.0.8"),
                                               ("127.1", "127.0.0.1"), ("2130706433", "127.0.0.1")]
    status = lab.run("status", f"127.1:{listen}")
    assert status.returncode == 0 and misread_in(status.stderr) == [("127.1", "127.0.0.1")]


def test_unusual_addresses_in_arguments_and_in_a_twemproxy_file(lab):
    path = lab.config_file({"alpha": {"listen": "127.1:1", "servers": ["127.0.8:2:1 named"]}})
    for arguments in (["-l", "127.1:1", "127.0.8:2"], ["-c", path]):
        result = lab.run("-t", *arguments)
        assert result.returncode == 0
        assert misread_in(result.stderr) == [("127.0.8", "127.0.0.8"), ("127.1", "127.0.0.1")]


@pytest.mark.parametrize("placement", ["ring", "ketama", "twemproxy's modula"])
def test_the_name_that_the_warning_offers_keeps_every_key(lab, placement):
    def locate(host, name=None):
        """Returns the keys of the backend at `host`, and the warnings."""
        if placement == "twemproxy's modula":
            servers = [f"{host}:11211:1 {name or ''}", "127.0.0.2:11211:1 other"]
            config = {"alpha": {"listen": "/a", "distribution": "modula", "servers": servers}}
        else:
            backends = [{"address": host, "name": name} if name else host, {"address": "/b", "name": "other"}]
            config = lab.config(backends, placement=placement)
        result = lab.run("locate", "-c", lab.config_file(config), *KEYS)
        owners = dict(map(str.split, result.stdout.splitlines()))
        return [key for key in KEYS if owners[key] != "other"], result.stderr

    keys, warning = locate("127.0.0.010")
    [name] = re.findall(r'give it the name "(.*)"', warning)
    assert keys and locate("127.0.0.8", name) == (keys, "")


@pytest.mark.parametrize("arguments, status", [
    ("-t -c $NAME", 1), ("-t -l $NAME:1 /b", 1), ("-t -l /a /b -s $NAME", 1),
    ("-t -l /a /b -s 1 -a $NAME", 1),
    ("-t -l /a /$NAME", 0), ("-t -l /a /b -a /$NAME", 0), ("-t -l /a /b -p $NAME", 0),
    ("-t -l /a /b -o $NAME", 0), ("status $NAME:1", 2),
])
def test_a_variable_in_an_argument_is_named(lab, arguments, status):
    result = lab.run(*arguments.split())
    assert result.returncode == status and result.stderr.count(f"$NAME {VARIABLE}") == 1


@pytest.mark.parametrize("key", ["listen", "backend_tls"])
def test_a_variable_in_a_path_is_named_when_the_start_fails_on_it(lab, key):
    path = f"{lab.directory}/${{NAME}}/file"
    config = lab.config([lab.address()], **{key: path if key == "listen" else {"ca": path}})
    result = lab.run("-c", lab.config_file(config))
    assert result.returncode == 1 and f"${{NAME}} {VARIABLE}" in result.stderr


def test_a_twemproxy_file_without_its_indentation_is_not_taken_for_a_native_one(lab):
    result = lab.run("-t", "-c", lab.config_file("alpha:\nlisten: /a\nservers:\n- /b:1\n"))
    assert result.returncode == 1 and "indentation" in result.stderr and "pools:" not in result.stderr


@pytest.mark.skipif(bool(SANITIZE), reason="a sanitizer adds memory of its own")
@pytest.mark.parametrize("settings", [{"points": 9_000_000}, {"points": 7_000_000, "hash": "murmur3_64"}])
def test_a_large_ring_takes_what_the_warning_says_and_its_advice_shrinks_it(lab, settings):
    server = lab.memcached()
    large = lab.chashd(lab.config([server], **settings))
    warning = lab.run("-t", "-c", large.config_path).stderr
    [figures] = re.findall(r"will take (\d+) MB.* set points to (\d+), for (\d+) MB", warning)
    size, points, smaller_size = map(int, figures)

    smaller, tiny = (lab.chashd(lab.config([server], **{**settings, "points": each})) for each in (points, 1))
    assert not smaller.log_lines("will take")
    for proxy, expected in [(large, size), (smaller, smaller_size)]:
        assert (proxy.resident_bytes() - tiny.resident_bytes()) / (1 << 20) == pytest.approx(expected, abs=4)
