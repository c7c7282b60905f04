"""While buffers are far over max_memory, large requests are not read on, and small ones are still served."""

import pytest

from harness import SANITIZE, wait_until
from harness.certificates import Authority
from harness.net import split_address

MB = 1 << 20


def set_of(size, sent=None):
    return b"set key 0 0 %d\r\n%s\r\n" % (size, bytes(sent or size))


class Shortage:
    """A proxy with a stalled backend in one pool, whose requests keep their memory, and a healthy pool."""

    def __init__(self, lab, max_memory, workers=1, tls=False):
        self.lab, self.tls = lab, None
        self.stalled, self.healthy = lab.fleet(2)
        config = lab.config([self.stalled], {"max_memory": max_memory, "workers": workers}, timeout="1m")
        config["pools"]["other"] = {"listen": lab.address(), "backends": [self.healthy]}
        if tls:
            authority = Authority(lab)
            config["pools"]["other"]["tls"] = authority.issue()._asdict()
            self.tls = authority.client_context()
        self.proxy = lab.chashd(config)

    def modest_client(self):
        client = self.lab.client(self.proxy.listeners[1], tls=self.tls)
        assert client.command("mn") == b"MN"
        return client

    def send_at_once(self, clients, request):
        """All of it has arrived before chashd reads any."""
        self.proxy.pause()
        for client in clients:
            client.send(request)
        self.proxy.resume()

    def crowd_sends_at_once(self, count, request):
        """Returns once chashd has read from every one of them."""
        crowd = [self.proxy.client() for _ in range(count)]
        assert all(client.command("mn") == b"MN" for client in crowd)
        self.stalled.pause()
        self.send_at_once(crowd, request)
        wait_until(lambda: self.unread_clients() == 0, "the crowd to be read or closed")

    def unread_clients(self):
        _, port = split_address(self.proxy.address)
        with open(f"/proc/{self.proxy.pid}/net/tcp") as table:
            rows = [line.split() for line in table]
        return sum(row[1] == f"0100007F:{port:04X}" and not row[4].endswith(":00000000") for row in rows)

    def buffered_bytes(self):
        return self.modest_client().stats()["buffered_bytes"]


@pytest.mark.parametrize("workers", [1, 4])
@pytest.mark.parametrize("size", [100_000, 1_000_000], ids=["whole values", "parts of values"])
def test_a_crowd_that_arrives_at_once_is_not_read_past_max_memory(lab, size, workers):
    """A whole value would go to the stalled backend, and then closing its client would free nothing."""
    shortage = Shortage(lab, "4MB", workers)
    calm = shortage.proxy.peak_bytes()
    shortage.crowd_sends_at_once(600, set_of(size, sent=100_000))
    peak = shortage.proxy.peak_bytes()
    shortage.stalled.resume()
    assert SANITIZE or peak < calm + 32 * MB
    shortage.proxy.wait_for_log("warn .*max_memory")
    wait_until(lambda: shortage.buffered_bytes() <= 4 * MB)


def test_values_that_are_still_read_hold_little_more_than_their_size(lab):
    shortage = Shortage(lab, "32MB")
    shortage.crowd_sends_at_once(400, set_of(17_000))
    buffered = shortage.buffered_bytes()
    shortage.stalled.resume()
    assert 32 * MB < buffered < 48 * MB


@pytest.fixture(params=[False, True], ids=["plain", "tls"])
def shortage(lab, request):
    """One that closing clients cannot end, with a quarter of an even share far below 16 KB."""
    shortage = Shortage(lab, "2MB", tls=request.param)
    shortage.crowd_sends_at_once(400, set_of(12_000))
    assert shortage.buffered_bytes() > 3 * MB
    yield shortage
    shortage.stalled.resume()


@pytest.mark.parametrize("size", [10, 10_000])
def test_a_pipeline_of_small_requests_is_served(shortage, size):
    client, count = shortage.modest_client(), 60_000 // len(set_of(size))
    shortage.send_at_once([client], set_of(size) * count)
    assert client.read(8 * count) == b"STORED\r\n" * count


def test_a_large_request_costs_its_client_the_connection(shortage):
    shortage.send_at_once([shortage.modest_client()], set_of(50_000))
    shortage.proxy.wait_for_log("warn .*max_memory.*which held the most")
    assert shortage.healthy.client().get("key") is None
