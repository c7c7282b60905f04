"""Many clients share a backend connection. No bad client and no bad backend may mix up their replies."""

import threading

import pytest

from harness import SANITIZE, in_parallel, wait_until
from harness.faults import SHORT_TIMEOUT, QUICK_PROBES, backend_stat, is_healed, state_of
from harness.bad_backend import BadBackend

MISTAKES = [
    b"bogus\r\n", b"\r\n", b"\0\0\0\r\n", b"get a\0b\r\n", b"set a\0b 0 0 1\r\nx\r\n", b"mg a\0 v\r\n",
    b"get " + b"k" * 300 + b"\r\n", b"gat 1 ok " + b"k" * 300 + b"\r\n", b"gat x k\r\n", b"get\r\n",
    b"gat 1" + b" many" * 2000 + b"\r\n", b"set k 0 0 x\r\nget k\r\n", b"set k x 0 7\r\nget k\r\n\r\n",
    b"set k 0 0 -1\r\n", b"set k 0 0 2\r\ntoo long\r\n", b"ms k 5 !\r\nget k\r\n", b"ms k 2 Tx\r\nmn\r\n",
    b"ms k\r\n", b"mg !!! b v\r\n", b"incr k x\r\n", b"touch k\r\n", b"ma k Dx\r\n", b"md k Cx\r\n",
    b"set big 0 0 1500000\r\n" + b"get k\r\n\r\n\r" * 150000 + b"\r\n",  # too large for memcached
    b"ms big 3000000\r\n" + b"x" * 3000000 + b"\r\n",  # too large for chashd
    b"set k 0 0 100\r\nhalf", b"get hal", b"ms k 5\r\n", b"x" * 100000, b"\x80\x01\0\0",
    b"GET / HTTP/1.1\r\n\r\n", b"shutdown\r\n", b"watch\r\n", b"get k\r\nquit\r\nget k\r\n",
]


def test_one_clients_mistakes_touch_no_other(lab):
    server = lab.memcached()
    proxy = lab.chashd(lab.config([server], {"workers": 1}, max_value="2MB", failure_limit=1, **QUICK_PROBES))
    finished = threading.Event()

    def make_mistakes():
        try:
            for mistake in MISTAKES:
                for ending in ("reset", "half_close", None):
                    client = proxy.client()
                    try:
                        client.send(b"get before\r\n" + mistake)
                        if ending:
                            getattr(client, ending)()
                        if ending == "half_close":
                            client.read_to_end()
                    except OSError:
                        pass  # chashd hangs up on some of these
        finally:
            finished.set()

    def work(name):
        client, rounds = proxy.client(), 0
        while not finished.is_set() or rounds < 10:
            rounds += 1
            value = b"%s %06d" % (name, rounds)
            client.send(b"set %s 0 0 8\r\n%s\r\nget %s\r\nmg %s v\r\n" % (name, value, name, name))
            reply = b"STORED\r\nVALUE %s 0 8\r\n%s\r\nEND\r\nVA 8\r\n%s\r\n" % (name, value, value)
            assert client.read(len(reply)) == reply

    in_parallel(make_mistakes, lambda: work(b"a"), lambda: work(b"b"))
    assert backend_stat(proxy, server, "errors") == 0
    assert backend_stat(proxy, server, "connections") == 2  # the worker's and the probes'
    assert state_of(proxy, server) == "up"


def test_a_client_cannot_flood_the_log(lab):
    proxy = lab.chashd(lab.config(lab.fleet(1), max_value="1KB", **QUICK_PROBES))
    before = len(proxy.log_lines(""))
    for _ in range(50):
        for mistake in (b"\x80" * 24, b"bogus\r\n", b"x" * 20000, b"set k 0 0 2000\r\n" + b"x" * 2000):
            with proxy.client() as client:
                client.send(mistake)
                client.read_to_end() if mistake[0] == 0x80 else client.reset()
    assert 1 <= len(proxy.log_lines("binary")) <= 3
    assert len(proxy.log_lines("")) - before <= 10


SECRET = b"VALUE other 0 6\r\nsecret\r\nEND\r\n"
BAD_REPLIES = {
    "another key's value": ("get lie", SECRET),
    "a longer key's value": ("get lie", b"VALUE liex 0 6\r\nsecret\r\nEND\r\n"),
    "a length too short": ("get lie", b"VALUE lie 0 3\r\nsecret\r\nEND\r\n"),
    "a length too long": ("get lie", b"VALUE lie 0 9\r\nsecret\r\nEND\r\n"),
    "a length that ends in the next reply": ("get lie", b"VALUE lie 0 23\r\nx\r\nEND\r\n" + SECRET),
    "a huge length": ("get lie", b"VALUE lie 0 1000000000\r\nsecret"),
    "a negative length": ("get lie", b"VALUE lie 0 -1\r\nsecret\r\nEND\r\n"),
    "HTTP": ("get lie", b"HTTP/1.1 400 Bad Request\r\nContent-Length: 6\r\n\r\nsecret"),
    "a line with no end": ("get lie", b"secret" * 20000),
    "half a line": ("get lie", b"VALUE li"),
    "half a value": ("get lie", b"VALUE lie 0 12\r\nsecret"),
    "no END": ("get lie", b"VALUE lie 0 6\r\nsecret\r\n"),
    "a write's reply to a get": ("get lie", b"STORED\r\n"),
    "a value in reply to a write": ("set lie 0 0 1\r\nx", SECRET),
    "a classic value in reply to mg": ("mg lie v", SECRET),
    "another key's meta value": ("mg lie v k", b"VA 6 kother\r\nsecret\r\n"),
    "another request's opaque": ("mg lie v O1", b"VA 6 O2\r\nsecret\r\n"),
    "a value that was not asked for": ("mg lie t", b"VA 6 t-1\r\nsecret\r\n"),
    "half a meta value": ("mg lie v", b"VA 12\r\nsecret"),
}


def proxy_before(lab, backend):
    settings = {**QUICK_PROBES, **SHORT_TIMEOUT, "failure_limit": 1000, "on_read_error": "error"}
    return lab.chashd(lab.config([backend], {"workers": 1}, **settings))


@pytest.mark.parametrize("hangs_up", [False, True])
def test_a_lying_backends_bytes_reach_no_client(lab, hangs_up):
    with BadBackend(lab.address(), b"", hangs_up) as backend:
        proxy = proxy_before(lab, backend)
        victim, bystander = proxy.client(), proxy.client()
        for name, (request, backend.bad_reply) in BAD_REPLIES.items():
            assert victim.command(request).startswith(b"SERVER_ERROR backend"), name
            assert bystander.get("mine") == b"mine", name
            assert victim.get("yours") == b"yours", name
            wait_until(lambda: is_healed(proxy), "a failed write's key to leave the journal")
        assert SANITIZE or proxy.peak_bytes() < 64 << 20


def test_a_reply_too_many_is_not_given_to_the_next_request(lab):
    with BadBackend(lab.address(), b"END\r\nVALUE next 0 6\r\nsecret\r\nEND\r\n") as backend:
        client = proxy_before(lab, backend).client()
        assert client.command("get lie") == b"END"
        assert client.get("next") == b"next"


def test_a_get_sees_its_set_across_pooled_connections(lab):
    server = lab.memcached("-t", "4")
    proxy = lab.chashd(lab.config([server], {"workers": 1}, connections=4, **QUICK_PROBES))
    client = proxy.client()
    pairs = [(b"key%d" % (i % 37), b"%d." % i * (8000 if i % 10 == 0 else 1)) for i in range(2000)]
    client.send(b"".join(b"set %s 0 0 %d\r\n%s\r\nget absent %s\r\nmg %s v\r\n" % (k, len(v), v, k, k)
                         for k, v in pairs))
    for _, value in pairs:
        assert client.read_line() == b"STORED"
        assert [item.value for item in client.read_items()] == [value]
        assert client.read_meta().value == value
    assert backend_stat(proxy, server, "connections") == 4 + 1  # and the probes'
