"""The warning that a reload gives keys back to a backend which has missed their writes."""

import pytest

from harness import SLOWDOWN
from harness.resize import KEYS, Resizable

WARNING = "warn .*old values may be served"


def overwrite_between(rig, change, undo, keys=KEYS):
    """Returns the keys whose old value is served in the end."""
    rig.client.set_many(dict.fromkeys(keys, "old"))
    change()
    rig.client.set_many(dict.fromkeys(keys, "new"))
    assert not rig.proxy.log_lines(WARNING)
    undo()
    return [key for key, value in rig.client.get_many(keys).items() if value == b"old"]


def test_backends_that_are_removed_and_put_back_are_named_once(lab):
    fleet = lab.fleet(3)
    members = [{"name": f"cache{i}", "address": server} for i, server in enumerate(fleet)]
    rig = Resizable(lab, members, 3, warmup="off")
    assert overwrite_between(rig, lambda: rig.resize(members[:1]), lambda: rig.resize(members))
    assert rig.proxy.reload()
    [line] = rig.proxy.log_lines(WARNING)
    assert f"cache1 ({fleet[1].address}), cache2 ({fleet[2].address});" in line
    assert "pool main" in line and "flush_all" in line and "cache0" not in line


@pytest.mark.parametrize("before, between", [
    ({"placement": "ring"}, {"placement": "modulo"}),
    ({"hash": "murmur3"}, {"hash": "md5"}),
    ({"hash_tag": ""}, {"hash_tag": "k7"}),
    ({"copies": 2}, {"copies": 1}),
], ids=["placement", "hash", "hash_tag", "copies"])
def test_a_setting_that_is_changed_back(lab, before, between):
    fleet = lab.fleet(3)
    rig = Resizable(lab, fleet, 3, warmup="off", **before)
    overwrite_between(rig, lambda: rig.resize(fleet, **between), lambda: rig.resize(fleet, **before))
    assert any(b"old" in server.client().get_many(KEYS).values() for server in fleet)
    [line] = rig.proxy.log_lines(WARNING)
    assert all(server.address in line for server in fleet)


@pytest.mark.parametrize("mistake", ["weight", "added", "address"])
def test_a_member_that_is_changed_back(lab, mistake):
    first, second, third = lab.fleet(3)
    members = [{"name": "first", "address": first}, {"name": "second", "address": second}]
    mistaken = {"weight": [{**members[0], "weight": 2}, members[1]], "added": [*members, third],
                "address": [members[0], {**members[1], "address": third}]}[mistake]
    rig = Resizable(lab, members, 2, warmup="off")
    stale = overwrite_between(rig, lambda: rig.resize(mistaken), lambda: rig.resize(members))
    [line] = rig.proxy.log_lines(WARNING)
    assert {name for name in ("first", "second") if name in line} == set(rig.proxy.locate(stale).values())


def test_a_pool_that_is_removed_and_put_back(lab):
    config, server = lab.config(lab.fleet(1)), lab.memcached()
    whole = {**config, "pools": {"main": {**config["pools"]["main"], "routes": {"user:": "users"}},
                                 "users": {"backends": [server]}}}
    proxy = lab.chashd(whole)
    assert proxy.reload(config) and not proxy.log_lines(WARNING)
    assert proxy.reload(whole)
    assert proxy.log_lines(f"pool users: old values may be served.*: {server.address};")


def test_a_route_that_is_added_removed_and_added_again(lab):
    fleet = lab.fleet(1)
    rig = Resizable(lab, fleet, 1)
    rig.config["pools"]["other"] = {"backends": lab.fleet(1)}

    def route(routes):
        rig.resize(fleet, routes={"kept": "other", **routes})

    route({})
    assert overwrite_between(rig, lambda: route({"key": "other"}), lambda: route({}))
    route({"key": "other"})
    first, second = rig.proxy.log_lines(WARNING)
    assert "pool main:" in first and "pool other:" in second
    assert all(': all for the prefix "key";' in line for line in (first, second))


def test_a_long_list_of_backends_is_cut_short(lab):
    members = [lab.address() for _ in range(40)]
    rig = Resizable(lab, members, 40, warmup="off", probe_interval="1h")
    rig.resize(members[:1])
    rig.resize(members)
    assert rig.proxy.log_lines(f"{WARNING}.*: {members[1]}, .* and 21 more; .* to the pool$")


@pytest.mark.parametrize("second_warmup", ["1h", "off"])
def test_no_warning_if_a_warm_up_covered_the_absence(lab, second_warmup):
    fleet = lab.fleet(3)
    rig = Resizable(lab, fleet, 3)
    assert not overwrite_between(rig, lambda: rig.resize(fleet[:1]),
                                 lambda: rig.resize(fleet, warmup=second_warmup))
    assert not rig.proxy.log_lines(WARNING)


def test_a_warning_if_the_warm_up_ended_first(lab):
    fleet = lab.fleet(2)
    rig = Resizable(lab, fleet, 2)
    rig.resize(fleet[:1], warmup=f"{100 * SLOWDOWN}ms")
    rig.proxy.wait_for_log("the warm-up is over")
    rig.resize(fleet, warmup="1h")
    assert rig.proxy.log_lines(f"{WARNING}.*: {fleet[1].address};")


def test_no_warning_if_no_key_returns(lab):
    """The first two lose keys to the fourth, and later gain others from the third."""
    fleet = lab.fleet(4)
    rig = Resizable(lab, fleet, 3, warmup="off")
    assert not overwrite_between(rig, lambda: rig.resize(fleet), lambda: rig.resize([*fleet[:2], fleet[3]]))
    assert not rig.proxy.log_lines(WARNING)


def test_no_warning_if_only_names_change_and_change_back(lab):
    server = lab.memcached()
    rig = Resizable(lab, [{"name": "cache", "address": server}], 1, warmup="off")
    for address in [server.address.replace("127.0.0.1", "localhost"), server.address] * 2:
        rig.resize([{"name": "cache", "address": address}])
        assert rig.client.set("key", "v") == b"STORED"
    for name in ("other", "main"):
        assert rig.proxy.reload({**rig.config, "pools": {name: rig.pool}})
    assert not rig.proxy.log_lines(WARNING)


def test_a_refused_reload_leaves_no_trace(lab):
    fleet = lab.fleet(2)
    proxy = lab.chashd(lab.config(fleet))
    assert not proxy.reload(lab.config(fleet[:1], listen=fleet[1].address))
    assert proxy.reload(lab.config(fleet[::-1], listen=proxy.address))
    assert not proxy.log_lines(f"{WARNING}|is removed")


def test_a_backend_that_returns_by_way_of_another_pool(lab):
    first, moved, other = lab.fleet(3)
    rig = Resizable(lab, [first, moved], 2, warmup="off")
    listen = lab.address()
    for main, side in ([first], [other]), ([first], [other, moved]), ([first, moved], [other]):
        rig.config["pools"]["side"] = {"listen": listen, "backends": side}
        rig.resize(main)
    assert rig.proxy.log_lines(f"pool main: old values may be served.*{moved.address}")
