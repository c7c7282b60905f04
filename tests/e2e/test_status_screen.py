"""chashd status in a real terminal."""

import re
import shlex

import pytest

from harness import CHASHD, WAIT_SECONDS, wait_until
from harness.resize import Resizable
from test_status import serving_answers, status

POD = "sessions-memcached-production-{}.memcached.default.svc.cluster.local"


@pytest.fixture
def backends(lab):
    """Makes backends with these names, of which those at the indexes in `down` never answer."""
    server, thread = lab.memcached(), lab.loop_thread()

    def make(names, down=()):
        return [{"name": name, "address": lab.address() if i in down else lab.relay(server, thread=thread)}
                for i, name in enumerate(names)]

    return make


def watch(lab, *args, interval=0.05, **size):
    return lab.terminal("status", "--watch", "-i", interval, "-t", WAIT_SECONDS, *args, **size)


def table_of(screen):
    """The words of each row that has a state."""
    return [row.split() for row in screen if re.match(r" *\S+ +(up|down|ok|degraded|drain\w+)\b", row)]


def redrawn(terminal, rows):
    """Until the redraw, a smaller window shows only the bottom of the old screen."""
    return terminal.wait_for(
        lambda screen: len(screen) == rows and screen[0].startswith("pool") and screen[-1].startswith("... "))


def test_thirty_backends_fit_any_size_with_those_that_are_down_first(lab, backends):
    proxy = lab.chashd(lab.config(backends(map(POD.format, range(30)), {17, 29}), probe_interval="50ms"))
    proxy.wait_for_stat("backends_up", 28)
    terminal = watch(lab, proxy, interval=3600)  # so that only the resize can cause a redraw
    for columns, rows in [(80, 24), (50, 10), (140, 30), (32, 6)]:
        terminal.resize(columns, rows)
        screen = redrawn(terminal, rows)
        table = table_of(screen)
        assert screen[0] == "pool main is degraded: 28 of 30 backends up"[:columns].rstrip()
        assert sum(bool(re.match("backend +state", row)) for row in screen) == 1
        assert [re.search(r"-(\d+)", row[0])[1] for row in table] == [
            "17", "29", *map(str, range(17)), *map(str, range(18, 29))][:len(table)], screen
        assert [(row[1], row[-1]) for row in table[:2]] == [("down", "connect")] * 2
        assert screen[-1] == f"... {30 - len(table)} more backends"
        assert (table[0][0] == POD.format(17)) == (columns == 140)
    terminal.resize(12, 1)
    terminal.wait_for(lambda screen: screen == ["pool main is"])
    terminal.resize(80, 40)
    terminal.wait_for(lambda screen: len(table_of(screen)) == 30 and "more" not in screen[-1])


def test_all_keeps_every_pool_and_every_backend_that_is_down(lab, backends):
    config = lab.config(backends(f"a{i}" for i in range(20)))
    for name, down in [("fine", ()), ("hurt", {9})]:
        config["pools"][name] = {"listen": lab.address(), "probe_interval": "50ms",
                                 "backends": backends((f"{name}{i}" for i in range(10)), down)}
    proxy = lab.chashd(config)
    terminal = watch(lab, "--all", proxy)
    screen = terminal.wait_for(lambda screen: "39 of 40" in screen[0] and "gets 0/s" in screen[1])
    table = table_of(screen)
    assert [row[:2] for row in table[:3]] == [["hurt", "degraded"], ["hurt9", "down"], ["hurt0", "up"]]
    assert {row[0] for row in table if row[1] == "ok"} == {"main", "fine"}
    assert len(screen) == 24 and screen[-1] == f"... {43 - len(table)} more backends"


def answers_with(backends, **general):
    fields = {f"{name}:{field}": value for name, stats in backends.items()
              for field, value in {"state": "up", **stats}.items()}
    return {"stats": {"health": "ok", "pool": "main", **general}, "stats backends": fields}


def test_a_single_status_has_every_row_and_none_wraps(lab):
    huge = {field: 2 ** 60 for field in ("requests", "replies", "latency_total", "hits", "errors", "queue")}
    names = [*(f"{'東京' * 20}{i}" for i in range(10)), *map(POD.format, range(16)),
             *(f"{'x' * 40}-{zone}-{'y' * 40}-{i}" for zone in ("east", "west") for i in (1, 2))]
    answers = answers_with(dict.fromkeys(names, huge), uptime=10 ** 7, cmd_get=2 ** 60, cmd_set=2 ** 50,
                           errors=10 ** 9, curr_connections=50000, get_hits=1)
    with serving_answers(lab, answers) as address:
        terminal = lab.terminal("status", address, rows=60)
        assert terminal.exit_status() == 0
    screen = terminal.wait_for(lambda screen: len(table_of(screen)) == 30)
    assert screen == terminal.screen(join_wrapped=True) and len(screen) == 34, screen
    assert len({row[0] for row in table_of(screen)}) == 30 and table_of(screen)[0][3] == "1.2E"
    assert len({len(row) + len(re.findall("[東京]", row)) for row in screen[3:]}) == 1, screen
    with serving_answers(lab, answers) as address:
        piped = table_of(status(lab, address).stdout.splitlines())
    assert [(row[0], row[3]) for row in piped] == [(name, str(2 ** 60)) for name in names]


def test_a_drained_backend_that_is_down_does_not_come_first(lab):
    fleet = lab.fleet(4)
    backends = [{"name": name, "address": server} for name, server in zip("abcd", fleet)]
    backends[2]["drain"] = True
    fleet[2].kill()
    pool = Resizable(lab, backends, 4)
    pool.resize([backends[0], {**backends[1], "drain": True}, *backends[2:]])
    fleet[3].kill()
    pool.wait_for("d", "down")
    screen = watch(lab, pool.proxy, interval=3600).wait_for(lambda screen: len(table_of(screen)) == 4)
    assert [row[:2] for row in table_of(screen)] == [
        ["d", "down"], ["a", "up"], ["b", "draining"], ["c", "drained"]]
    assert "1 of 2 backends up" in screen[0]
    assert re.search(r"^  c +drained ", lab.run("status", "--all", pool.proxy).stdout, re.M)


def test_control_bytes_in_names_and_keys_stay_text(lab, backends):
    retitle, shown = "\x1b]2;x\x07\x1b[2J", r"\x1b]2;x\x07\x1b[2J"
    proxy = lab.chashd(lab.config(backends("a")))
    proxy.client().retrieve("get", [retitle] * 30)
    terminal = watch(lab, proxy)
    assert terminal.wait_for_text(shown)[0].startswith("pool main") and terminal.title() != "x"
    # A config cannot have such names, but a server could send them.
    answers = answers_with({"\x1b[2J": {"state": "down", "down_reason": "\x1b[2J"}}, pool=retitle)
    with serving_answers(lab, answers) as address:
        terminal = watch(lab, address, interval=3600, columns=120)
        screen = terminal.wait_for(table_of)
    assert screen[0].startswith(f"pool {shown} is ok") and terminal.title() != "x"
    assert table_of(screen)[0][0] == table_of(screen)[0][-1] == r"\x1b[2J"


def test_the_terminal_is_left_in_order(lab, backends):
    proxy = lab.chashd(lab.config(backends("a")))
    terminal = lab.terminal("-i", program="sh")

    def is_taken():
        return list(map(terminal.variable, ["alternate_on", "cursor_flag", "wrap_flag"])) == ["1", "0", "0"]

    def check_is_given_back(word):
        wait_until(lambda: terminal.variable("alternate_on") == "0", "the usual screen")
        terminal.send_keys(f"echo {word}=$?", "Enter")
        screen = terminal.wait_for(lambda screen: re.search(rf"{word}=\d", "".join(screen)))
        assert f"echo {word}=$?" in "".join(screen) and "is ok" not in "".join(screen)
        assert terminal.variable("cursor_flag") == terminal.variable("wrap_flag") == "1"
        return "".join(screen)

    terminal.send_keys(shlex.join([CHASHD, "status", "--watch", "-i", "3600", proxy.address]), "Enter")
    before = terminal.wait_for_text("100.0%")
    terminal.send_keys("typed", *["Enter"] * 30)
    assert is_taken() and terminal.screen() == before
    terminal.send_keys("C-z")
    check_is_given_back("stopped")
    terminal.send_keys("fg", "Enter")
    terminal.wait_for_text("requests/s")
    assert is_taken()
    terminal.send_keys("C-c")
    assert "ended=0" in check_is_given_back("ended")
