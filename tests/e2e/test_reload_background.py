"""What goes on while a reload is being built."""

import re
import signal
from pathlib import Path

import pytest

from harness import is_listening, split_address, wait_until
from harness.faults import FAILING_CHASHD
from harness.slow_file import SlowFile


def hang_up_and_wait_until_taken(proxy):
    proxy.signal(signal.SIGHUP)
    status = Path(f"/proc/{proxy.pid}/status")
    wait_until(lambda: re.search(r"ShdPnd:\t0+\n", status.read_text()), "the signal to be taken")


def test_new_clients_and_healthz_are_served_during_a_build(lab):
    config, slow = lab.config(lab.fleet(1), {"metrics": lab.address()}), SlowFile(lab)
    proxy = lab.chashd(config)
    proxy.write_config(slow.added_to(config))
    proxy.signal(signal.SIGHUP)
    with slow.being_read():
        assert proxy.client().set("key", "v") == b"STORED"
        assert b" 200 " in lab.client(config["metrics"]).command("GET /healthz HTTP/1.0\r\n")
        assert proxy.stats()["config_generation"] == 1
    proxy.wait_for_stat("config_generation", 2)


def test_new_clients_are_served_while_a_listeners_name_is_looked_up(lab):
    config, hosts, address = lab.config(lab.fleet(1)), lab.path("hosts"), lab.address()
    hosts.write_text("proxy.invalid hang\n")
    proxy = lab.chashd(config, program=FAILING_CHASHD, env={"CHASHD_HOSTS": str(hosts)})
    config["pools"]["main"]["listen"] = [proxy.address, f"proxy.invalid:{split_address(address)[1]}"]
    proxy.write_config(config)
    proxy.signal(signal.SIGHUP)
    proxy.wait_for_log("the lookup of proxy.invalid hangs")
    assert proxy.client().set("key", "v") == b"STORED"
    answer = lab.path("hosts")
    answer.write_text("proxy.invalid 127.0.0.1\n")
    answer.replace(hosts)
    proxy.wait_for_stat("config_generation", 2)
    assert lab.client(address).get("key") == b"v"


def test_signals_during_a_build_cause_one_more_reload_of_the_latest_file(lab):
    old, new = lab.fleet(2)
    config, slow = lab.config([old]), SlowFile(lab)
    proxy = lab.chashd(config)
    proxy.write_config(slow.added_to(config))
    proxy.signal(signal.SIGHUP)
    with slow.being_read():
        proxy.write_config(lab.config([new], listen=proxy.address))
        for _ in range(3):
            hang_up_and_wait_until_taken(proxy)
    proxy.wait_for_stat("config_generation", 3)
    proxy.client().set("key", "v")
    assert new.client().get("key") == b"v"
    proxy.stop()
    assert proxy.manager.states() == ["READY=1", *["RELOADING=1", "READY=1"] * 2, "STOPPING=1"]


def test_a_warm_up_ends_during_a_build_that_puts_its_backend_back(lab):
    kept, removed = lab.fleet(2)
    config, slow = lab.config([kept, removed], warmup="2s"), SlowFile(lab)
    proxy = lab.chashd(config)
    assert proxy.reload(lab.config([kept], listen=proxy.address, warmup="2s"))
    proxy.write_config(slow.added_to(config))
    proxy.signal(signal.SIGHUP)
    with slow.being_read():
        proxy.wait_for_log("the warm-up is over")
    proxy.wait_for_log(f"old values may be served.*{removed.address}")
    [key] = proxy.keys_owned_by(removed, pool="main")
    assert proxy.client().set(key, "v") == b"STORED"
    assert removed.client().get(key) == b"v"


def test_stopping_does_not_wait_for_a_file_that_never_opens(lab):
    config, slow, pid_file = lab.config(lab.fleet(1)), SlowFile(lab), lab.path("pid")
    proxy = lab.chashd(config, "-p", pid_file)
    proxy.write_config(slow.added_to(config))
    hang_up_and_wait_until_taken(proxy)
    proxy.stop()
    assert not pid_file.exists()


def test_stopping_does_not_wait_for_a_large_ring(lab):
    server = lab.memcached()
    proxy = lab.chashd(lab.config([server]))
    proxy.write_config(lab.config([{"address": server, "weight": 12000}], listen=proxy.address))
    hang_up_and_wait_until_taken(proxy)
    proxy.stop()
    assert not proxy.log_lines("reloaded")


@pytest.mark.parametrize("is_another_wanted", [False, True])
def test_a_build_that_ends_while_chashd_stops_is_not_applied(lab, is_another_wanted):
    relay = lab.relay(lab.memcached(), record=True)
    config, slow = lab.config([relay]), SlowFile(lab)
    proxy = lab.chashd(config)
    client = proxy.client()
    relay.stall()
    client.send("set key 0 0 5\r\nvalue\r\n")
    wait_until(lambda: b"value" in relay.requests)
    proxy.write_config(slow.added_to(config))
    proxy.signal(signal.SIGHUP)
    with slow.being_read():
        if is_another_wanted:
            hang_up_and_wait_until_taken(proxy)
        proxy.signal(signal.SIGTERM)
        wait_until(lambda: not is_listening(proxy.address), "the listener to close")
        threads = proxy.thread_count()
    wait_until(lambda: proxy.thread_count() < threads, "the build to end")
    relay.restore()
    assert client.read_to_end() == b"STORED\r\n"
    assert proxy.wait() == 0
    assert proxy.manager.states() == ["READY=1", "RELOADING=1", "STOPPING=1"]


def test_each_of_many_backends_is_probed_and_then_let_go(lab):
    """Monitors start and end a few at a time."""
    _, port = split_address(lab.address())
    hosts = [f"127.0.1.{i}" for i in range(1, 101)]
    server = lab.memcached("-l", ",".join(f"{host}:{port}" for host in hosts))

    def connected():
        return {value for name, value in server.stats("conns").items()
                if name.endswith(":listen_addr") and value.endswith(f":{port}")}

    proxy = lab.chashd(lab.config(lab.fleet(1)))
    assert proxy.reload(lab.config([f"{host}:{port}" for host in hosts], listen=proxy.address))
    wait_until(lambda: len(connected()) == len(hosts), "a connection to each")
    assert proxy.reload(lab.config(lab.fleet(1), listen=proxy.address))
    wait_until(lambda: not connected(), "every connection to close")
