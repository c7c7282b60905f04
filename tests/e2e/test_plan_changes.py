"""What plan and a reload's log say of a change that moves more keys than it must, or moves only copies."""

import json
import re

import pytest

from harness.placements import CH3, JUMP, NATURAL
from harness.resize import Resizable, numbered, servers_with

MODULO, SLOTS = {"placement": "modulo"}, {"placement": "slots"}
KEYS = [f"{prefix}key{i}" for prefix in ("", "app:", "web:") for i in range(300)]


def named(names, zones=""):
    backends = [{"address": f"127.0.0.1:{20000 + ord(name)}", "name": name} for name in names]
    for backend, zone in zip(backends, zones):
        backend["zone"] = zone
    return backends


def pool_file(lab, backends="abcd", **settings):
    backends = named(backends) if isinstance(backends, str) else backends
    return lab.config_file(json.dumps({"pools": {"main": {"backends": backends, **settings}}}))


def run(lab, *arguments):
    result = lab.run(*arguments, input="\n".join(KEYS))
    assert result.returncode == 0, result.stderr
    return result


def plan(lab, old, new):
    return json.loads(run(lab, "plan", old, new, "--json").stdout)["pools"][0]


# Moving more than is needed

@pytest.mark.parametrize("settings, before, after, advised", [
    *((settings, *change) for settings in (JUMP, CH3) for change in [
        ("abcdef", "acdef", "afcde"), ("abcdef", "axbcdef", "abcdefx"), ("abcdef", "aecdbf", "abcdef"),
        ("abcdef", "acdefx", "axcdef")]),
    (MODULO, "abcd", "bcdx", "xbcd"),
    (MODULO, "abc", "axbycz", "abcxyz"),
    (SLOTS, "abcd", "dcba", "abcd"),
], ids=str)
def test_the_advised_order_moves_what_the_warning_says(lab, settings, before, after, advised):
    old = pool_file(lab, before, **settings)
    pool, better = (plan(lab, old, pool_file(lab, names, **settings)) for names in (after, advised))
    assert "at the end" in pool["warning"] and "warning" not in better
    assert re.findall(r"[\d.]+%", pool["warning"]) == [
        f"{share:.2%}" for share in (pool["moved"], pool["least"], better["moved"])]


@pytest.mark.parametrize("old, new, advice", [
    ({**NATURAL, "backends": "acde"}, {**NATURAL, "backends": "acdeb"}, "sorts last"),
    ({**NATURAL, "backends": "bcdea"}, {**NATURAL, "backends": "bcde"}, "sorts last"),
    ({**NATURAL, "order": "file", "backends": "dcba"}, {**NATURAL, "backends": "dcba"}, "order: file can"),
    ({**NATURAL, "backends": "dcba"}, {**NATURAL, "order": "file", "backends": "dcba"}, "moves 0.00%"),
    (MODULO, {**MODULO, "backends": "abcde"}, "placement ring"),
    (SLOTS, {**SLOTS, "backends": "abcde"}, "chashd ring prints"),
    (SLOTS, {**SLOTS, "backends": [{**named("a")[0], "weight": 2}, *named("bcd")]}, "move ranges"),
], ids=str)
def test_the_advice_fits_the_placement(lab, old, new, advice):
    assert advice in plan(lab, pool_file(lab, **old), pool_file(lab, **new))["warning"]


@pytest.mark.parametrize("settings, after", [
    (JUMP, "abcd"), (JUMP, "abc"), (JUMP, "axcd"), (CH3, "abcdefghi"), (CH3, "ab"), (NATURAL, "edcba"),
    ({**JUMP, "copies": "all"}, "dcba"), ({"placement": "rendezvous"}, "dxa"),
    ({"placement": "ketama"}, "dca"), ({"placement": "random"}, "dca"),
], ids=str)
def test_a_change_that_is_near_the_least_gets_no_warning(lab, settings, after):
    assert run(lab, "plan", pool_file(lab, **settings), pool_file(lab, after, **settings)).stderr == ""


@pytest.mark.parametrize("new", [CH3, {**JUMP, "hash": "xxh64"}, {**JUMP, "hash_tag": "{}"}], ids=str)
def test_order_is_not_blamed_for_a_change_of_rules(lab, new):
    pool = plan(lab, pool_file(lab, **JUMP), pool_file(lab, "dcba", **new))
    assert pool["moved"] > 0.5 and "warning" not in pool


def test_listed_slots_are_taken_as_meant(lab):
    old, new = (pool_file(lab, [{**backend, "slots": slots} for backend, slots in zip(named("ab"), lists)],
                          **SLOTS) for lists in (["0-8191", "8192-16383"], ["8192-16383", "0-8191"]))
    pool = plan(lab, old, new)
    assert pool["moved"] == 1 and "warning" not in pool


def test_each_form_of_plan_warns_on_stderr(lab):
    old, new = pool_file(lab, "abcde", **JUMP), pool_file(lab, "bcde", **JUMP)
    line = f"chashd: warning: pool main: {plan(lab, old, new)['warning']}\n"
    assert run(lab, "plan", old, new).stderr == run(lab, "plan", old, new, "--json").stderr == line
    scheduled = run(lab, "plan", old, new, "--in", "10m")
    assert line in scheduled.stderr and "resize" in json.loads(scheduled.stdout)["pools"]["main"]


def test_a_reload_warns_as_plan_does(lab):
    fleet = lab.fleet(4)
    rig = Resizable(lab, fleet, 3, **JUMP)
    rig.resize(fleet)
    assert not rig.proxy.log_lines("least possible")
    old = lab.config_file(rig.config)
    rig.resize(fleet[1:])
    [line] = rig.proxy.log_lines("warn .*least possible")
    assert line.endswith(plan(lab, old, rig.proxy.config_path)["warning"])


# Copies

def test_plan_and_the_log_predict_the_copies_that_zones_move(lab):
    fleet = lab.fleet(4)
    rig = Resizable(lab, fleet, 4, copies=2, warmup="off")
    old = lab.config_file(rig.config)
    rig.client.set_many(numbered(KEYS))
    before = servers_with(fleet, KEYS)
    rig.resize([{"address": server, "zone": zone} for server, zone in zip(fleet, "xxyy")])
    rig.client.set_many(numbered(KEYS))
    gained = sum(servers != before[key] for key, servers in servers_with(fleet, KEYS).items()) / len(KEYS)

    new = rig.proxy.config_path
    pool = plan(lab, old, new)
    assert pool["moved"] == 0
    assert pool["copies_gained"] == pool["copies_lost"] == pytest.approx(gained, abs=0.08)
    words = f"about {100 * pool['copies_gained']:.1f}% of the keys get a copy on another backend"
    assert words in run(lab, "plan", old, new).stdout
    assert words in run(lab, "plan", old, new, "--in", "1m").stderr
    assert words in rig.proxy.log() and not rig.proxy.log_lines("of the keys move")
    assert rig.proxy.log_lines(f"backend {fleet[3].address} is now in zone y")


@pytest.mark.parametrize("old, new, gained, lost", [
    ({"copies": "all"}, {"copies": "all", "backends": "abcde"}, 1, 0),
    ({"copies": "all"}, {"copies": "all", "backends": "abc"}, 0, 1),
    ({"copies": "all", **JUMP}, {"copies": "all", "backends": "dcba", **JUMP}, 0, 0),
    ({}, {"copies": "all"}, 1, 0),
    ({"copies": 2, "backends": named("abcd", "xxyy")}, {"copies": 2, "backends": named("abcd", "ppqq")},
     0, 0),
    ({}, {"backends": named("abcd", "xxyy")}, None, None),
])
def test_plan_counts_every_copy(lab, old, new, gained, lost):
    pool = plan(lab, pool_file(lab, **old), pool_file(lab, **new))
    assert (pool.get("copies_gained"), pool.get("copies_lost")) == (gained, lost)


# What `from` means

KETAMA_25 = {"placement": "ketama", "backends": "abcdefghijklmnopqrstuvwxy"}


@pytest.mark.parametrize("is_undone", [False, True], ids=["there", "back"])
@pytest.mark.parametrize("old, new", [
    ({"copies": "all"}, {"copies": "all", "backends": "abcde"}),
    ({"copies": 2}, {"copies": "all"}),
    ({"copies": 2, "backends": "abcdefghijklmnopq"}, {"copies": "all"}),
    ({"copies": 2}, {"copies": 2, "backends": named("abcd", "xxyy")}),
    ({"copies": 2, "backends": named("abcd", "xyxy")}, {"copies": 2, "backends": named("abcd", "xxyy")}),
    ({**JUMP, "backends": "dcba"}, {**JUMP, "backends": "dcba", "order": "natural"}),
    ({**NATURAL, "backends": "dcba"}, {**CH3, "backends": "dcba"}),
    ({}, {"hash_skip_prefix": "app:"}),
    ({"hash_skip_prefix": "web:"}, {"hash_skip_prefix": "app:"}),
    ({"hash_skip_prefix": "app:"}, {"hash_skip_prefix": "app:", "placement": "rendezvous"}),
    (KETAMA_25, {**KETAMA_25, "ketama_variant": "spymemcached"}),
    ({**KETAMA_25, "ketama_variant": "npm"}, {"backends": KETAMA_25["backends"]}),
])
def test_from_is_the_old_layout(lab, old, new, is_undone):
    """`from` is read as the docs say: it inherits the pool's options unless it has another placement."""
    old, new = (pool_file(lab, **settings) for settings in ((new, old) if is_undone else (old, new)))
    scheduled = run(lab, "plan", old, new, "--in", "10m").stdout
    run(lab, "-t", "-c", lab.config_file(scheduled))
    own = json.loads(scheduled)["pools"]["main"]
    previous = own.pop("resize")["from"]
    if "placement" in previous:
        own = {key: own[key] for key in ("backends", "copies") if key in own}
    meant = pool_file(lab, **{**own, **previous})
    assert run(lab, "locate", "-c", meant).stdout == run(lab, "locate", "-c", old).stdout
    assert "nothing to schedule" in lab.run("plan", old, meant, "--in", "10m").stderr


def test_a_new_prefix_is_not_called_no_change(lab):
    old, new = pool_file(lab, copies=2), pool_file(lab, copies=2, hash_skip_prefix="app:")
    pool = plan(lab, old, new)
    assert pool["moved"] == pytest.approx(0.5 * 0.75, abs=0.01) and "copies_gained" not in pool
    assert "half of them with a prefix" in run(lab, "plan", old, new).stdout
