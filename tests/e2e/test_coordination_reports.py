"""How resizes, hints and a file that is out of date show in stats, in the metrics and in chashd status."""

import json
import re
import time

from harness import wait_until
from harness.proxies import PHASES, Proxies
from test_metrics import scrape
from test_status import row, status

VALUES = {f"key{i}": b"value" for i in range(90)}
HINTS = {"hints_waiting": "chashd_hints_waiting", "hints_unstored": "chashd_hints_unstored",
         "hints_delivered": "chashd_hints_delivered_total", "hints_lost": "chashd_hints_lost_total"}
NO_HINTS = dict.fromkeys(HINTS, 0)
OUT_OF_DATE = "the file is out of date: it lacks a resize that other proxies have"


class Watched:
    """Two proxies of one pool. The first, `proxy`, has a port for metrics."""

    def __init__(self, lab, backends="abc", **settings):
        self.lab, top = lab, {"metrics": lab.address()}
        self.config = dict(top)
        self.proxies = Proxies(lab, 1, backends, spares="d", top=top, **settings)
        top.clear()
        self.proxy, self.other = self.proxies[0], self.proxies.add()

    def metric(self, name, backend=None):
        labels = f',backend="{backend}"' if backend else ""
        return scrape(self.config)[f'{name}{{pool="main"{labels}}}']

    def flagged(self, field):
        """The backends that have this field set, on which stats and the metrics must agree."""
        flags = {name.partition(":")[0]: value for name, value in self.proxy.stats("backends").items()
                 if name.endswith(f":{field}")}
        assert flags and flags == {name: self.metric(f"chashd_backend_{field}", name) for name in flags}
        return [name for name, value in flags.items() if value]

    def wait_for_hints(self, **counts):
        """Until stats and the metrics have these counts, and 0 for the others."""
        def has_counts():
            stats = self.proxy.stats()
            return all(stats[field] == self.metric(HINTS[field]) == count
                       for field, count in {**NO_HINTS, **counts}.items())

        wait_until(has_counts, f"{counts}")

    def notes(self):
        """The lines of status between its summary and its table."""
        return status(self.lab, self.proxy).stdout.split("\n\n")[0].splitlines()[2:]

    def verdict(self):
        result = status(self.lab, self.proxy)
        return result.returncode, result.stdout.splitlines()[0]

    def delete_keys_of(self, backend, count, through=None):
        client = (through or self.proxy).client()
        for key in self.proxy.keys_owned_by(backend, count):
            client.delete(key)


def test_a_pool_that_uses_neither_reports_zeros(lab):
    pool = Watched(lab)
    pool.proxy.cut("a")
    pool.delete_keys_of("a", 5)
    expected = {**NO_HINTS, "resize_phase": "none", "resize_seconds_left": 0, "config_out_of_date": 0}
    assert pool.proxy.stats().items() >= expected.items()
    assert pool.proxy.stats("settings")["coordinate"] == "no"
    for name in ("chashd_resize_phase", "chashd_resize_phase_remaining_seconds", "chashd_config_out_of_date"):
        assert pool.metric(name) == 0
    assert pool.flagged("has_hints") == pool.flagged("joining") == []
    assert pool.notes() == ["keys in journals: 5"]


def test_each_phase_shows_with_its_time_left(lab):
    pool = Watched(lab, warmup="10m")
    pool.proxy.client().set_many(VALUES)
    resize = pool.proxies.plan("abcd")
    pool.proxies.give(resize.file)
    lines = [r"waiting, (1h 0m|5\dm \d+s) left", r"moving, \d+m \d+s left, keys moved 0",
             r"closing, (1m 0s|\d+s) left", "done"]
    for number, (phase, line) in enumerate(zip(PHASES, lines), 1):
        pool.proxies.enter(resize, phase)
        end = resize.starts[PHASES[number]] if phase != "done" else 0
        most = max(end - pool.proxy.clock.now(), 0)
        shown = [pool.proxy.stats()["resize_seconds_left"],
                 pool.metric("chashd_resize_phase_remaining_seconds")]
        least = max(end - pool.proxy.clock.now() - 1, 0)
        assert all(least <= seconds <= most + (phase != "done") for seconds in shown)
        assert pool.metric("chashd_resize_phase") == number
        assert re.fullmatch(f"resize: {line}", "\n".join(pool.notes()))
        assert json.loads(status(lab, "--json", pool.proxy).stdout)["stats"]["resize_phase"] == phase
        assert pool.verdict()[0] == 0
    pool.proxies.give(resize.final_file)
    assert pool.notes() == [] and pool.metric("chashd_resize_phase") == 0


def test_backends_show_as_joining_and_then_as_leaving(lab):
    pool = Watched(lab, warmup="10m")
    client = pool.proxy.client()
    client.set_many(VALUES)
    owners = pool.proxy.locate(VALUES)
    resize = pool.proxies.plan("abd")
    pool.proxies.give(resize.file)

    def states():
        table = status(lab, pool.proxy).stdout
        lines = table.split("\n\n")[1].splitlines()
        assert len({re.match(r".*(queue|\d)", line).end() for line in lines}) == 1, table
        return [row(table, name)[0] for name in "abcd"]

    assert states() == ["up", "up", "up", "joining"] and pool.flagged("joining") == ["d"]
    pool.proxy.cut("d")
    assert states() == ["up", "up", "up", "down"]
    pool.proxy.restore("d")
    pool.proxies.enter(resize, "moving")
    assert states() == ["up", "up", "leaving", "up"] and pool.flagged("joining") == []
    moving = [key for key, owner in owners.items() if owner == "c"]
    assert len(client.get_many(moving)) == len(moving)
    assert pool.notes()[0].endswith(f" left, keys moved {len(moving)}")


def test_hints_wait_until_their_backend_returns(lab):
    pool = Watched(lab, coordinate=True)
    assert pool.proxy.stats("settings")["coordinate"] == "yes"
    pool.proxies.cut("a")
    pool.delete_keys_of("a", 5)
    pool.wait_for_hints(hints_waiting=5)
    for proxy in pool.proxies:
        proxy.wait_for_stat("a:has_hints", 1, "backends")
    assert pool.flagged("has_hints") == ["a"] and "hints: 5 waiting" in pool.notes()
    assert pool.other.stats().items() >= NO_HINTS.items()

    pool.other.restore("a")
    pool.wait_for_hints()
    pool.proxy.wait_for_stat("a:has_hints", 0, "backends")
    assert pool.flagged("has_hints") == [] and not any("hints" in line for line in pool.notes())


def test_the_proxy_that_delivers_counts_each_witnesss_copy(lab):
    pool = Watched(lab, coordinate=True)
    pool.proxies.cut("a")
    pool.delete_keys_of("a", 5, through=pool.other)
    pool.proxy.restore("a")
    pool.wait_for_hints(hints_delivered=10)
    assert pool.notes() == ["hints: 10 delivered"]
    assert pool.proxy.reload()
    pool.wait_for_hints(hints_delivered=10)
    assert pool.proxy.client().command("stats reset") == b"RESET"
    assert pool.metric("chashd_hints_delivered_total") == 10


def test_hints_are_unstored_while_no_witness_is_up(lab):
    pool = Watched(lab, "ab", coordinate=True)
    pool.proxies.cut("a")
    pool.proxy.cut("b")
    pool.delete_keys_of("a", 5)
    pool.wait_for_hints(hints_waiting=5, hints_unstored=5)
    assert "hints: 5 waiting, 5 unstored" in pool.notes()
    pool.proxy.restore("b")
    pool.wait_for_hints(hints_waiting=5)


def test_hints_whose_segment_is_missing_count_as_lost(lab):
    pool = Watched(lab, "ab", coordinate=True)
    pool.proxies.cut("a")
    pool.delete_keys_of("a", 1, through=pool.other)
    pool.other.kill()
    witness = lab.client(pool.proxies.servers["b"])
    _, target = witness.get(pool.proxy.stats("settings")["board_key"]).decode().split()
    [segment] = witness.get(f"chashd:1:list:{target}").decode().split()
    assert witness.delete(f"chashd:1:hints:{segment}") == b"DELETED"
    pool.proxy.restore("a")
    pool.wait_for_hints(hints_lost=1)
    assert pool.notes() == ["hints: 1 lost"]


def test_a_file_that_is_out_of_date_degrades_the_pool_once_the_resize_begins(lab):
    pool = Watched(lab, coordinate=True, warmup="10m")
    resize = pool.proxies.plan("abcd")
    assert pool.other.give(resize.file)
    pool.proxy.wait_for_stat("config_out_of_date", 1)
    assert pool.metric("chashd_config_out_of_date") == 1 and pool.notes() == [OUT_OF_DATE]
    assert pool.verdict() == (0, "pool main is ok: 3 of 3 backends up")
    assert pool.other.stats()["config_out_of_date"] == 0

    pool.proxies.enter(resize, "moving")
    pool.proxy.wait_for_stat("health", "degraded")
    assert pool.verdict() == (1, "pool main is degraded: 3 of 3 backends up, file out of date")
    assert pool.proxy.stats()["health_reason"] == "missed_resize"
    assert pool.notes() == [OUT_OF_DATE]

    assert pool.proxy.give(resize.file)
    pool.proxy.wait_for_stat("health", "ok")
    assert pool.metric("chashd_config_out_of_date") == 0 and OUT_OF_DATE not in pool.notes()


def test_a_target_pool_whose_file_is_out_of_date_is_named(lab):
    proxies = Proxies(lab, 2, "a", spares="d", routes={"far:": "far"},
                      pools={"far": {"backends": ["b", "c"], "coordinate": True}})
    old, new = proxies
    at = time.strftime("%Y-%m-%dT%H:%M:%SZ", time.gmtime(new.clock.now() + 3600))
    far = {**proxies.file["far"], "backends": list("bcd"),
           "resize": {"at": at, "from": {"backends": list("bc")}}}
    assert new.give({**proxies.file, "far": far})
    for proxy in proxies:
        proxy.clock.advance(3600)
    old.wait_for_stat("health", "degraded")
    assert status(lab, old).stdout.startswith("pool main is degraded: 1 of 1 backends up; target pool far is "
                                              "degraded: 2 of 2 backends up, file out of date\n")
