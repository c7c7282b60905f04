"""Several proxies over one fleet serve no old value, through outages, restarts and slow roll-outs."""

import time

from harness.proxies import Proxies

BACKENDS = ["a", "b", "c"]


def test_each_proxy_has_its_own_clock_and_its_own_way_to_a_server(lab):
    first, second = Proxies(lab, 2, BACKENDS)
    first.clock.advance(86400)
    assert second.stats()["time"] < time.time() + 3600 < first.stats()["time"]
    [key] = first.keys_owned_by("a")
    assert first.client().set(key, "value") == b"STORED"
    first.cut("a")
    assert [proxy.client().get(key) for proxy in (first, second)] == [None, b"value"]
    first.restore("a")
    first.restart()
    assert first.client().get(key) == b"value"
