"""Clients on one backend connection, beside a client that sends anything, or a relay that loses replies."""

import itertools
import os
import threading
from functools import partial

import pytest

from differential.compare import exchange
from differential.odd import CANARY, OddRequests
from harness import SLOWDOWN, Client, in_parallel, wait_until
from harness.faults import QUICK_PROBES, backend_stat, is_healed
from harness.bad_backend import BadBackend
from test_conns import conns
from harness.lossy_relay import LossyRelay

# SHARING_SEEDS=100 looks harder.
SEEDS = range(int(os.environ.get("SHARING_SEEDS", 2)))
ONE_WORKER = {"workers": 1}


def pipeline(client, number, has_meta=True):
    """Returns requests with their replies. Neighbours are of one kind, so that a shift fits but is wrong.

    No other client or round has these keys or numbers, so none of them is in a journal.
    """
    start = (client * 10**6 + number) * 10 + 10**8
    key, absent = b"key%d" % start, b"absent%d" % start
    value = [b"%d" % (start + i) for i in range(5)]
    classic = [
        (b"set %s 0 0 9\r\n%s" % (key, value[0]), b"STORED"),
        (b"replace %s 0 0 1\r\nx" % absent, b"NOT_STORED"),
        (b"get %s" % key, b"VALUE %s 0 9\r\n%s\r\nEND" % (key, value[0])),
        (b"incr %s 1" % key, value[1]),
        (b"incr %s 1" % absent, b"NOT_FOUND"),
        (b"incr %s 1" % key, value[2]),
    ]
    meta = [
        (b"mg %s v" % key, b"VA 9\r\n%s" % value[2]),
        (b"ma %s v" % key, b"VA 9\r\n%s" % value[3]),
        (b"ms %s 1 MR\r\nx" % absent, b"NS"),
        (b"ms %s 1\r\nx" % key, b"HD"),
    ]
    return (classic + meta * has_meta)[:number % 10 + 1]


def run(client, steps):
    """Sends the requests at once, and returns the replies."""
    client.send(b"".join(request + b"\r\n" for request, _ in steps))
    replies = []
    for _ in steps:
        lines = [client.read_line()]
        more = {b"VA": 1, b"VALUE": 2}.get(lines[0].split()[0], 0)
        lines += [client.read_line() for _ in range(more)]
        replies.append(b"\r\n".join(lines))
    return replies


def beside_bystanders(proxy, job, check, count=3, **options):
    """Runs `job` while clients run pipelines. `check` gets the steps and the replies of each."""
    finished = threading.Event()

    def work(index):
        for number in itertools.count():
            steps = pipeline(index, number, **options)
            with Client(proxy.address) as client:  # a new one each time, so that none is ever isolated
                check(steps, run(client, steps))
            if finished.is_set() and number >= 10:
                return

    def until_one_ends(function):
        try:
            function()
        finally:
            finished.set()

    jobs = [partial(work, index) for index in range(count)]
    in_parallel(*(partial(until_one_ends, each) for each in [*jobs, job]))


def assert_all_right(steps, replies):
    assert replies == [reply for _, reply in steps]


@pytest.mark.parametrize("seed", SEEDS)
@pytest.mark.parametrize("copies", [1, 2])
def test_odd_commands_touch_no_bystander(lab, seed, copies):
    fleet = lab.fleet(copies)
    proxy = lab.chashd(lab.config(fleet, ONE_WORKER, copies=copies, allow_flush=False, failure_limit=1))
    client, watchers = proxy.client(), [server.client() for server in fleet]
    client.set(CANARY, "0")
    wait_until(lambda: all(backend_stat(proxy, server, "connections") == 2 for server in fleet))
    wait_until(lambda: all(watcher.stats()["cmd_get"] >= 3 for watcher in watchers), "the first probes")
    before = [watcher.stats()["total_connections"] for watcher in watchers]
    odd = OddRequests(seed)

    def send_odd_commands():
        for _ in range(150):
            exchange(proxy.address, [odd.stream(50)])

    beside_bystanders(proxy, send_odd_commands, assert_all_right)
    assert client.get(CANARY) == b"0"
    assert [watcher.stats()["total_connections"] for watcher in watchers] == before
    assert [watcher.stats()["cmd_flush"] for watcher in watchers] == [0] * copies
    stats = proxy.stats()
    assert stats["errors"] == 0 and 1500 < stats["bad_requests"] < 6000


def assert_none_foreign(steps, replies):
    """A fault may give an error or a miss. After an error, a counter may lack one of its steps."""
    has_failed = False
    for (request, expected), reply in zip(steps, replies):
        is_error = reply.startswith(b"SERVER_ERROR")
        is_miss = reply in (b"END", b"EN", b"NF", b"NOT_FOUND") and expected[:1] in b"V1"
        is_own = has_failed and expected[-1:].isdigit() and reply[:-1] == expected[:-1]
        assert reply == expected or is_error or is_miss or is_own, (request, replies)
        has_failed |= is_error


@pytest.mark.parametrize("seed", SEEDS)
@pytest.mark.parametrize("times", [0, 2], ids=["lost", "repeated"])
@pytest.mark.parametrize("backend", ["memcached", "twemproxy"])
def test_a_lost_or_repeated_reply_gives_no_client_anothers(lab, backend, times, seed):
    """One of the twemproxy's servers is dead, so that its errors fall among the replies."""
    server = lab.memcached()
    target = server if backend == "memcached" else lab.twemproxy([lab.memcached(start=False), server])
    with LossyRelay(lab.address(), target, times, seed) as relay:
        proxy = lab.chashd(lab.config([relay], ONE_WORKER, timeout=f"{30 * SLOWDOWN}ms", failure_limit=1000))
        right = []

        def check(steps, replies):
            assert_none_foreign(steps, replies)
            right.extend(reply for (_, expected), reply in zip(steps, replies) if reply == expected)

        def wait_for_faults():
            wait_until(lambda: relay.faults >= 40 and len(right) > 300, "faults", timeout=45 * SLOWDOWN)

        beside_bystanders(proxy, wait_for_faults, check, count=6, has_meta=backend == "memcached")


@pytest.mark.parametrize("bad_reply, hangs_up",
                         [(b"NONSENSE\r\n", False), (b"EN\r\nEN\r\n", False), (b"", True)])
def test_a_client_that_keeps_drawing_bad_replies_is_isolated(lab, bad_reply, hangs_up):
    with BadBackend(lab.address(), bad_reply, hangs_up) as backend:
        proxy = lab.chashd(lab.config([backend], ONE_WORKER, failure_limit=1, on_read_error="error"))
        culprit, bystander = proxy.client(), proxy.client()
        for _ in range(4):
            assert culprit.command("mg lie v").startswith(b"SERVER_ERROR backend")
        assert proxy.stats()["isolated_connections"] == 1
        assert proxy.log_lines(f"keep being reset under the requests of client {culprit.name};")
        assert [each["addr"] for each in conns(proxy) if each["isolated"]] == [f"tcp:{culprit.name}"]

        for _ in range(20):
            proxy.pause()  # so that it finds both clients' requests at once
            culprit.send("mg lie v\r\nget other\r\n")
            bystander.send("set key 0 0 1\r\nx\r\nget key\r\n")
            proxy.resume()
            assert bystander.read_line() == b"STORED"
            assert [item.value for item in bystander.read_items()] == [b"key"]
            assert culprit.read_line().startswith(b"SERVER_ERROR backend")
            culprit.send("mn\r\n")
            culprit.read_until(b"MN\r\n")
        assert culprit.get("other") == b"other"
        assert backend_stat(proxy, backend, "times_down") == 0


def test_a_client_that_keeps_causing_resets_does_not_hold_up_repairs(lab):
    with BadBackend(lab.address(), b"NONSENSE\r\n") as backend:
        client = lab.chashd(lab.config([backend], ONE_WORKER)).client()
        client.send("mg lie v\r\nset written 0 0 1\r\nx\r\n")
        assert (client.read_line(), client.read_line()) == (b"EN", b"SERVER_ERROR backend sent a bad reply")
        while client.get("written") is None:  # with no pause, so that no two probes are free of resets
            assert client.command("mg lie v") == b"EN"
        assert b"delete written\r\n" in backend.requests


def test_a_bad_reply_costs_other_clients_no_read_and_no_unrelated_key(lab):
    with BadBackend(lab.address(), b"NONSENSE\r\n") as backend:
        proxy = lab.chashd(lab.config([backend], ONE_WORKER, failure_limit=1, on_read_error="error"))
        client = proxy.client()
        client.send("mg lie v\r\nget before\r\nset written 0 0 1\r\nx\r\nget written\r\nget after\r\nmn\r\n")
        bad = b"SERVER_ERROR backend sent a bad reply"
        assert client.read_until(b"MN\r\n").splitlines() == [
            bad, b"VALUE before 0 6", b"before", b"END", bad, bad,
            b"VALUE after 0 5", b"after", b"END", b"MN"]
        wait_until(lambda: is_healed(proxy))
        assert backend_stat(proxy, backend, "times_down") == 0


def test_a_bad_reply_prompts_a_probe_which_decides(lab):
    with BadBackend(lab.address(), b"NONSENSE\r\n") as backend:
        proxy = lab.chashd(lab.config([backend], ONE_WORKER, failure_limit=1, probe_interval="1h"))
        client = proxy.client()
        assert client.get("key") == b"key"
        wait_until(lambda: b"get chashd:probe\r\n" in backend.requests, "the first probe")
        backend.bad_key = b"chashd:probe"
        assert client.get("chashd:probe") is None
        wait_until(lambda: backend_stat(proxy, backend, "state") == "down")


def test_a_key_that_the_backend_will_not_delete_does_not_keep_it_down(lab):
    with BadBackend(lab.address(), b"NONSENSE\r\n") as backend:
        backend.fails_deletes = True
        relay = lab.relay(backend)
        proxy = lab.chashd(lab.config([relay], **QUICK_PROBES))
        client = proxy.client()
        relay.cut()
        wait_until(lambda: backend_stat(proxy, relay, "state") == "down")
        client.delete("lie")
        relay.restore()
        wait_until(lambda: backend_stat(proxy, relay, "state") == "up")
        assert client.get_many(["lie", "key"]) == {"key": b"key"}
