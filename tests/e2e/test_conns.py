"""`stats conns`, and clients' addresses in the log."""

import os
import re
import signal
from contextlib import suppress

import pytest

from harness import in_parallel, wait_until
from harness.binary import BinaryClient
from harness.certificates import Authority
from test_stats import MANUAL

ASK = "stats conns\r\n"


def rows_of(stats):
    rows = {}
    for name, value in stats.items():
        fd, field = name.split(":")
        rows.setdefault(int(fd), {})[field] = value
    return list(rows.values())


def conns(server):
    """Takes a proxy or a client."""
    return rows_of(server.stats("conns"))


def row_of(asker, client):
    return next((row for row in conns(asker) if row["addr"].endswith(f":{client.name}")), {})


def wait_for(asker, client, state):
    assert f"`{state}`" in MANUAL
    return wait_until(lambda: (row := row_of(asker, client)).get("state") == state and row, state)


@pytest.mark.parametrize("kind", ["ipv4", "ipv6", "unix"])
def test_addresses_are_spelled_as_memcached_spells_them(lab, kind):
    server = lab.memcached(address=lab.address(kind))
    proxy = lab.chashd(lab.config([lab.memcached()], listen=lab.address(kind)))
    scheme = {"ipv4": "tcp", "ipv6": "tcp6", "unix": "unix"}[kind]
    for each, state in (server, "conn_parse_cmd"), (proxy, "asking"):
        client = each.client()
        [row] = [row for row in conns(client) if row["state"] == state]
        assert list(row)[:4] == ["addr", "listen_addr", "state", "secs_since_last_cmd"]
        assert kind == "unix" or row["addr"] == f"{scheme}:{client.name}"
        assert row["listen_addr"] == f"{scheme}:{each.address}"
    assert kind != "unix" or row["addr"] == row["listen_addr"]  # memcached 1.6.18 has "?:<AF 0>" there
    assert row.get("pid") == (os.getpid() if kind == "unix" else None)
    assert set(row) <= set(re.findall(r"`(\w+)`", MANUAL))


def test_it_lists_the_pools_clients_on_every_worker_in_both_protocols(lab):
    config = lab.config(lab.fleet(1), {"workers": 3})
    config["pools"]["other"] = {"listen": lab.address(), "backends": lab.fleet(1)}
    proxy = lab.chashd(config)
    stranger = lab.client(config["pools"]["other"]["listen"])
    clients = [proxy.client() for _ in range(400)]
    with BinaryClient(proxy.address) as binary:
        expected = sorted(f"tcp:{client.name}" for client in [*clients, binary.connection])
        for asker in binary, *clients[:3]:
            wait_until(lambda: sorted(row["addr"] for row in conns(asker)) == expected, "the whole list")
        protocols = [row_of(binary, each)["protocol"] for each in (binary.connection, clients[0], clients[9])]
        assert protocols == ["binary", "text", "unknown"]
    assert [row["addr"] for row in conns(stranger)] == [f"tcp:{stranger.name}"]


def test_states_and_buffers_show_who_is_stuck(lab):
    relay = lab.relay(lab.memcached())
    proxy = lab.chashd(lab.config([relay], allow_dump=True))
    asker, idle, half, deaf, waiting, dumping = (proxy.client() for _ in range(6))
    assert idle.set("big", b"x" * 500000) == b"STORED"
    row = wait_for(asker, idle, "idle")
    assert row["requests"] == row["bytes_in"] == row["bytes_out"] == row["isolated"] == 0
    half.send("set key 0 0 100\r\nhalf")
    assert wait_for(asker, half, "mid_command")["bytes_in"] == 21
    deaf.send("get big\r\n" * 40)
    assert wait_for(asker, deaf, "not_reading")["bytes_out"] > 0
    relay.stall()
    waiting.send("delete a\r\n")
    assert wait_for(asker, waiting, "waiting_for_backends")["requests"] == 1
    dumping.send("lru_crawler metadump all\r\n")
    wait_for(asker, dumping, "dumping")
    relay.restore()

    wait_until(lambda: row_of(asker, idle)["secs_since_last_cmd"] >= 1, "a second")
    assert idle.command("mn") == b"MN"
    row = row_of(asker, idle)
    assert row["secs_since_last_cmd"] < row["age"]


def test_states_before_a_login(lab):
    authority = Authority(lab)
    identity = authority.issue()
    config = lab.config(lab.fleet(1), auth_file=lab.password_file("app:secret"),
                        tls={"cert": identity.cert, "key": identity.key})
    proxy = lab.chashd(config, tls=authority.client_context())
    asker, guest = proxy.client(), proxy.client()
    assert guest.command("stats conns").startswith(b"CLIENT_ERROR")
    assert asker.set("login", "app secret") == b"STORED"
    wait_for(asker, lab.client(proxy.address), "tls_handshake")
    wait_for(asker, guest, "logging_in")
    guest.send("set login 0 0 9\r\napp wrong\r\n" * 10)
    wait_for(asker, guest, "login_refused")
    guest.reset()


def test_askers_and_clients_may_go_and_the_proxy_reload_and_stop(lab):
    proxy = lab.chashd(lab.config(lab.fleet(1), {"workers": 4}))
    staying = {f"tcp:{proxy.client().name}" for _ in range(300)}

    def come_and_go():
        for _ in range(10):
            clients = [proxy.client() for _ in range(20)]
            for client in clients:
                client.send(ASK * 2)
            for client in clients:
                client.reset()

    def ask():
        client = proxy.client()
        for _ in range(10):
            assert staying <= {row["addr"] for row in conns(client)}

    in_parallel(come_and_go, ask, lambda: [proxy.hang_up() for _ in range(5)])
    askers = [proxy.client() for _ in range(2)]
    for asker in askers:
        asker.send(ASK * 30)
        asker.read_line()
    proxy.signal(signal.SIGTERM)
    for asker in askers:
        assert asker.read_to_end().count(b"END\r\n") == 30
    assert proxy.wait() == 0 and not proxy.log_lines("have not ended")


def test_a_list_that_would_pass_max_memory_fails_and_costs_no_client(lab):
    proxy = lab.chashd(lab.config(lab.fleet(1), {"max_memory": "1MB", "max_connections": 5000}))
    asker, *others = (proxy.client() for _ in range(3500))
    assert others[-1].command("mn") == b"MN"
    assert asker.command("stats conns").startswith(b"SERVER_ERROR")
    assert not proxy.log_lines("reached max_memory")
    for client in others[100:]:
        client.close()
    wait_until(lambda: asker.stats()["curr_connections"] == 101, "the others to go")
    assert len(conns(asker)) == 101


@pytest.mark.parametrize("settings, sent, line", [
    ({}, "GET / HTTP/1.1\r\n", "warn +pool main: closed client {}, which sent HTTP"),
    ({}, "flush_all\r\n", "info +pool main: client {} sent flush_all"),
    ({"allow_flush": False}, "flush_all\r\n", "warn +pool main: refused the flush_all of client {},"),
    ({}, "lru_crawler metadump all\r\n", "closed client {}, which asked for its keys"),
    ({"request_timeout": "50ms"}, "get", "closed client {}, which stopped in the middle of a command"),
    ({"idle_timeout": "50ms"}, "", "debug pool main: closed client {} after idle_timeout"),
    ({"client_connections": 1}, "", "refused client {}, at the limit of client_connections"),
])
def test_log_lines_name_the_client(lab, settings, sent, line):
    proxy = lab.chashd(lab.config(lab.fleet(1), {"log_level": "debug"}, **settings))
    clients = [proxy.client(), proxy.client()]
    with suppress(ConnectionError):
        clients[0].send(sent)
    suspects = clients[:1] if sent else clients
    proxy.wait_for_log(line.format(f"({'|'.join(re.escape(client.name) for client in suspects)})"))


def test_the_log_names_the_process_of_a_client_on_a_unix_socket(lab):
    proxy = lab.chashd(lab.config(lab.fleet(1), listen=lab.address("unix")))
    assert proxy.client().command("flush_all") == b"OK"
    proxy.wait_for_log(f"client pid:{os.getpid()} sent flush_all")
