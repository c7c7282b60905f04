"""The recipes of docs/moving.md: the real program fills a fleet, and every key hits through chashd.

Each program in takeover/ reads keys from stdin, stores them if it is told to write, and prints how many hit.
"""

import os
import random
import re
import string
import subprocess
import sys
from pathlib import Path
from typing import NamedTuple

import pytest

from harness import CHASHD, split_address
from harness.recipes import RECIPES, programs_tested_by
from test_takeover import on_default_port

SOURCES = Path(__file__).parent / "takeover"
SPYMEMCACHED = "/usr/share/java/spymemcached.jar"
PROXY = "memcached's proxy"
SPY_KETAMA = "spymemcached, with `KetamaConnectionFactory`"

# The kinds of backend, as the page calls them
TCP = ("IPv4", "host name", "port 11211")
LOCAL = (*TCP, "socket")
EVERY = (*LOCAL, "IPv6")


class Takeover(NamedTuple):
    program: str  # its row on the page
    language: str
    mode: str
    kinds: tuple  # one backend of each
    weighted: bool = False
    letters: str = "é商😀"  # what its keys may have, beyond letters and digits


TAKEOVERS = {
    "django": Takeover("pymemcache, Django", "python", "django", EVERY),
    "pymemcache": Takeover("pymemcache, Django", "python", "pymemcache", EVERY, letters=":{}"),
    "pymemcache-prefix": Takeover('pymemcache, with `key_prefix="app:"`', "python", "pymemcache-prefix",
                                  EVERY, letters=":"),
    "python-memcache": Takeover("python-memcache", "python", "python-memcache", LOCAL, True),
    "dalli": Takeover("Dalli, Rails", "ruby", "dalli", EVERY, True, "é商 "),
    "rails": Takeover("Dalli, Rails", "ruby", "rails", EVERY, True, "é商 %"),
    "php-memcache": Takeover("PHP memcache", "php", "memcache", LOCAL, True),
    "php-memcached": Takeover("PHP memcached", "php", "memcached", LOCAL, letters=":"),
    "php-memcached-consistent": Takeover("PHP memcached, with `DISTRIBUTION_CONSISTENT`", "php",
                                         "memcached-consistent", TCP, letters=":"),
    "php-memcached-ketama": Takeover("PHP memcached, with `OPT_LIBKETAMA_COMPATIBLE`", "php",
                                     "memcached-ketama", LOCAL, True, ":"),
    "php-sessions": Takeover("PHP sessions", "php", "sessions", TCP, letters=",-"),
    "gomemcache": Takeover("gomemcache", "go", "gomemcache", EVERY, True, ":"),
    "groupcache": Takeover("groupcache", "go", "groupcache", EVERY, letters=":"),
    "spymemcached": Takeover("spymemcached", "java", "default", TCP),
    "spymemcached-ketama": Takeover(SPY_KETAMA, "java", "ketama", TCP),
    "npm": Takeover("npm memcached", "node", "memcached", TCP, True),
}

pytestmark = pytest.mark.watchdog(180)  # Go and Java compile first


@pytest.fixture(scope="module")
def hits(tmp_path_factory):
    """Returns a function that runs a client on {address: weight}."""
    built = tmp_path_factory.mktemp("takeover")
    go = {"GO111MODULE": "off", "GOPATH": "/usr/share/gocode", "GOCACHE": f"{Path(CHASHD).parent}/go-cache"}
    subprocess.run(["go", "build", "-o", built, SOURCES / "go_clients.go"], env={**os.environ, **go},
                   check=True)
    subprocess.run(["javac", "-cp", SPYMEMCACHED, "-d", built, SOURCES / "JavaClients.java"], check=True)
    commands = {
        "python": [sys.executable, "python_clients.py"],
        "ruby": ["ruby", "ruby_clients.rb"],
        "php": ["php", "php_clients.php"],
        "go": [built / "go_clients"],
        "java": ["java", "-XX:TieredStopAtLevel=1", "-cp", f"{SPYMEMCACHED}:{built}", "JavaClients"],
        "node": ["node", "node_clients.js"],
    }

    def run(takeover, action, weights, keys):
        servers = [f"{address}={weight}" for address, weight in weights.items()]
        result = subprocess.run([*commands[takeover.language], takeover.mode, action, *servers], cwd=SOURCES,
                                input="".join(f"{key}\n" for key in keys), capture_output=True,
                                encoding="utf-8")
        assert result.returncode == 0, result.stdout + result.stderr
        return int(result.stdout)

    return run


def make_keys(letters, count=600):
    chooser = random.Random(1)
    alphabet = string.ascii_letters + string.digits + letters * 3
    return [f"k{''.join(chooser.choices(alphabet, k=chooser.randrange(40)))}{i}" for i in range(count)]


def start_server(lab, kind):
    if kind == "port 11211":
        return on_default_port(lab)
    addresses = {"IPv4": "ipv4", "IPv6": "ipv6", "host name": "name", "socket": "unix"}
    return lab.memcached(address=lab.address(addresses[kind]))


def backend(server, weight, pattern):
    """Returns a backend's settings. `pattern` is the page's for its name, if it needs one."""
    settings = {"address": server.address, **({"weight": weight} if weight != 1 else {})}
    if pattern:
        host, port = ("", 0) if server.address.startswith("/") else split_address(server.address)
        parts = {"PATH": server.address, "HOST": host, "PORT": str(port), "IP": "127.0.0.1"}
        settings["name"] = re.sub("|".join(parts), lambda word: parts[word[0]], pattern)
    return settings


def fill(lab, hits, takeover, keys):
    """Starts a fleet and fills it. Returns the backends as the recipe has them."""
    fleet = [start_server(lab, kind) for kind in takeover.kinds]
    weights = {server.address: 1 + i % 3 * takeover.weighted for i, server in enumerate(fleet)}
    assert hits(takeover, "write", weights, keys) == len(keys)
    assert all(server.stats()["curr_items"] for server in fleet)
    names = RECIPES[takeover.program].names
    assert set(names) <= set(takeover.kinds), "the page has a name that is not tested"
    return [backend(server, weights[server.address], names.get(kind))
            for server, kind in zip(fleet, takeover.kinds)]


def through_chashd(lab, backends, settings):
    return {lab.chashd(lab.config(backends, **settings)).address: 1}


def test_every_recipe_that_the_page_says_is_run_is_run():
    assert programs_tested_by("fleet") == {PROXY, *(takeover.program for takeover in TAKEOVERS.values())}


@pytest.mark.parametrize("name", TAKEOVERS)
def test_a_client_hits_all_its_keys_with_the_recipe_and_not_without(lab, hits, name):
    takeover = TAKEOVERS[name]
    keys, settings = make_keys(takeover.letters), RECIPES[takeover.program].settings
    backends = fill(lab, hits, takeover, keys)
    assert hits(takeover, "read", through_chashd(lab, backends, settings), keys) == len(keys)
    assert 0 < hits(takeover, "read", through_chashd(lab, backends, {}), keys) < 0.7 * len(keys)


@pytest.mark.parametrize("name, size", [("spymemcached-ketama", 25), ("npm", 7), ("npm", 25)])
def test_the_variant_matches_where_libmemcached_rounds_another_way(lab, hits, name, size):
    """No server is on port 11211. spymemcached names that one another way, which would hide the rounding."""
    takeover = TAKEOVERS[name]._replace(kinds=("IPv4",) * (size - 1) + ("host name",), weighted=False)
    keys, settings = make_keys(takeover.letters, 1500), RECIPES[takeover.program].settings
    backends = fill(lab, hits, takeover, keys)
    assert hits(takeover, "read", through_chashd(lab, backends, settings), keys) == len(keys)
    plain = through_chashd(lab, backends, {"placement": "ketama"})
    assert 0.9 * len(keys) < hits(takeover, "read", plain, keys) < len(keys)


@pytest.mark.parametrize("name", ["php-memcached", "php-memcached-consistent", "php-memcached-ketama"])
def test_the_prefix_of_php_memcached_must_be_skipped(lab, hits, monkeypatch, name):
    monkeypatch.setenv("KEY_PREFIX", "app:")
    takeover = TAKEOVERS[name]
    keys, settings = make_keys(takeover.letters), RECIPES[takeover.program].settings
    backends = fill(lab, hits, takeover, keys)
    skipping = through_chashd(lab, backends, {**settings, "hash_skip_prefix": "app:"})
    assert hits(takeover, "read", skipping, keys) == len(keys)
    assert 0 < hits(takeover, "read", through_chashd(lab, backends, settings), keys) < 0.7 * len(keys)


def test_a_long_dalli_key_with_a_space_misses_once_and_a_rails_key_does_not(lab, hits):
    fits, too_long = (f"a {'x' * (size - len('app:a '))}" for size in (186, 187))
    for name, survives in ("dalli", 0), ("rails", 1):
        takeover = TAKEOVERS[name]
        backends = fill(lab, hits, takeover, [fits, too_long, *make_keys("", 200)])
        proxy = through_chashd(lab, backends, RECIPES[takeover.program].settings)
        assert [hits(takeover, "read", proxy, [key]) for key in (fits, too_long)] == [1, survives]
        assert hits(takeover, "write", proxy, [too_long]) == 1


@pytest.mark.parametrize("size", [2, 7])
def test_the_keys_of_memcacheds_proxy_all_hit_with_the_recipe_and_not_without(lab, size):
    program = os.environ.get("PROXY_MEMCACHED")
    if not program:
        pytest.skip("NOT TESTED: memcached's proxy, since the package of Debian testing was not fetched")
    fleet = lab.fleet(size)
    routes = lab.path("routes.lua")
    addresses = ", ".join(f'"{server.address}"' for server in fleet)
    routes.write_text(f"pools{{ main = {{ backends = {{ {addresses} }} }} }}\n"
                      'routes{ default = route_direct{ child = "main" } }\n')
    old = lab.memcached("-o", f"proxy_config=routelib,proxy_arg={routes}", program=program)
    # XXH3 treats keys differently by their length.
    keys = make_keys("é{}") + ["x" * length for length in range(1, 251)]
    values = {key: key.encode() for key in keys}
    old.client().set_many(values)
    assert all(server.stats()["curr_items"] for server in fleet)

    assert lab.chashd(lab.config(fleet, **RECIPES[PROXY].settings)).client().get_many(keys) == values
    assert 0 < len(lab.chashd(lab.config(fleet)).client().get_many(keys)) < 0.7 * len(keys)
