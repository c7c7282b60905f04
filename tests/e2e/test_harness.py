"""The faults that the harness injects are the ones that it says it injects."""

import pytest

from harness import is_listening, wait_until


@pytest.mark.parametrize("kind", ["ipv4", "ipv6", "name", "unix"])
def test_memcached_pauses_with_its_data_and_restarts_without(lab, kind):
    server = lab.memcached(address=lab.address(kind))
    client = server.client()
    assert client.set("key", "value") == b"STORED"
    server.pause()
    with pytest.raises(TimeoutError):
        server.client(timeout=0.05).get("key")
    server.resume()
    assert client.meta("mg key v t")[:3] == ("VA", {"t": "-1"}, b"value")
    server.restart()
    assert server.client().get("key") is None


def test_a_cut_relay_resets_and_refuses(lab):
    relay = lab.relay(lab.memcached())
    client = lab.client(relay)
    client.set("key", "value")
    relay.cut()
    assert client.read_to_end() == b""
    assert not is_listening(relay.address)
    relay.restore()
    assert lab.client(relay).get("key") == b"value"


def test_a_stalled_relay_delivers_late_even_after_a_reset(lab):
    server = lab.memcached()
    relay = lab.relay(server, record=True)
    client, direct = lab.client(relay), server.client()
    relay.stall()
    client.send("set key 0 0 4\r\nlate\r\n")
    wait_until(lambda: b"late" in relay.requests)
    client.reset()
    assert direct.get("key") is None
    relay.restore()
    wait_until(lambda: direct.get("key") == b"late")


def test_a_dropping_relay_loses_what_it_got(lab):
    relay = lab.relay(lab.memcached(), record=True)
    client = lab.client(relay)
    relay.stall(drop=True)
    client.send("set key 0 0 4\r\nlost\r\n")
    wait_until(lambda: b"lost" in relay.requests)
    relay.restore()
    assert client.read_to_end() == b""
    assert lab.client(relay).get("key") is None
