"""The port with twemproxy's line of JSON."""

import json
import os
import random
import socket
import time
from pathlib import Path

from harness import is_listening, split_address, wait_until
from harness.process import Process

VALUES = {f"key{i}": b"value" for i in range(100)}


def read_port(lab, address, greeting=b""):
    with lab.client(address) as reader:
        reader.send(greeting)
        line = reader.read_to_end()
    assert line.count(b"\n") == 1 and line.endswith(b"\n")
    return json.loads(line)


def shape(document):
    return [(name, shape(value) if isinstance(value, dict) else type(value))
            for name, value in document.items()]


def twemproxy_pool(lab, servers):
    return {"alpha": {"listen": lab.address(), "servers": servers}}


def tcp_listeners(process):
    """Every TCP socket that it listens on, as the kernel has it; an IPv6 host stays in hexadecimal."""
    held = {os.path.basename(os.path.realpath(path)) for path in Path(f"/proc/{process.pid}/fd").iterdir()}
    found = set()
    for table in ("tcp", "tcp6"):
        for fields in map(str.split, Path(f"/proc/net/{table}").read_text().splitlines()[1:]):
            host, port = fields[1].split(":")
            if fields[3] == "0A" and f"socket:[{fields[9]}]" in held:
                if table == "tcp":
                    host = socket.inet_ntoa(socket.ntohl(int(host, 16)).to_bytes(4, "big"))
                found.add(f"{host}:{int(port, 16)}")
    return found


def test_it_has_the_fields_and_the_counts_that_twemproxy_gives(lab):
    plain, named = lab.fleet(2)
    config, port = twemproxy_pool(lab, [f"{plain.address}:1", f"{named.address}:1 two"]), lab.address()
    address = config["alpha"]["listen"]
    arguments = ["-c", lab.config_file(config), "-a", "127.0.0.1", "-s", split_address(port)[1], "-i", 10]
    counts = ["requests", "request_bytes", "responses", "response_bytes", "server_err", "out_queue"]

    def servers(document):
        return [{name: document["alpha"][server][name] for name in counts}
                for server in (plain.address, "two")]

    def settled():
        document = read_port(lab, port)
        return sum(server["responses"] for server in servers(document)) == len(VALUES) and document

    twemproxy = Process(lab.path("twemproxy.log"))
    twemproxy.spawn(["/usr/sbin/nutcracker", *arguments])
    try:
        twemproxy.wait_for_listener(address)
        client = lab.client(address)
        client.set_many(VALUES)
        theirs = wait_until(settled, "twemproxy's counts")
    finally:
        twemproxy.kill()
    lab.chashd(None, *arguments, listen=address).client().set_many(VALUES)
    ours = read_port(lab, port)
    assert shape(ours) == shape(theirs)
    assert servers(ours) == servers(theirs) and ours["service"] == theirs["service"]


def test_it_shows_a_backend_going_down_and_outlasts_a_reload_and_a_reset(lab):
    server, port, name = lab.memcached(), lab.address(), 'a "b" \\'
    proxy = lab.chashd(lab.config([{"address": server, "name": name}], {"twemproxy_stats": port},
                                  probe_interval="10ms"))
    client, started = proxy.client(), time.time()
    client.set_many(VALUES)
    server.kill()
    proxy.wait_for_stat("health", "down")
    assert client.set("key", "value").startswith(b"SERVER_ERROR")
    assert client.command("stats reset") == b"RESET" and proxy.reload()
    pool = read_port(lab, port)["main"]
    assert (pool["server_ejects"], pool["forward_error"], pool[name]["responses"]) == (1, 1, len(VALUES))
    assert started - 2 < pool[name]["server_ejected_at"] / 1e6 <= time.time()


def test_readers_that_talk_linger_or_vanish_harm_nobody(lab):
    port = lab.address()
    proxy = lab.chashd(lab.config(lab.fleet(1), {"twemproxy_stats": port}))
    proxy.wait_for_listener(port)
    descriptors = Path(f"/proc/{proxy.pid}/fd")
    before = len(os.listdir(descriptors))
    for _ in range(100):
        lab.client(port)
        lab.client(port).reset()
    assert "main" in read_port(lab, port, b"GET / HTTP/1.0\r\n\r\n")
    assert len(os.listdir(descriptors)) < before + 40


def test_only_what_is_asked_for_listens_and_on_loopback(lab):
    config, port = twemproxy_pool(lab, [f"{lab.memcached().address}:1"]), lab.address()
    converted = lab.chashd(config, "-s", split_address(port)[1])
    converted.stats()
    assert tcp_listeners(converted) == {converted.address, port}
    native = lab.chashd(lab.config(lab.fleet(1)))
    native.stats()
    assert tcp_listeners(native) == {native.address}


def test_a_twemproxy_file_opens_port_22222(lab):
    host = "127." + ".".join(str(random.SystemRandom().randrange(2, 250)) for _ in range(3))
    proxy = lab.chashd(twemproxy_pool(lab, [f"{lab.memcached().address}:1"]), "-a", host)
    proxy.stats()
    assert tcp_listeners(proxy) == {proxy.address, f"{host}:22222"}
    assert "alpha" in read_port(lab, f"{host}:22222")


def test_the_flag_takes_the_place_of_the_files_port(lab):
    in_file, in_flag = lab.address(), lab.address()
    config = lab.config(lab.fleet(1), {"twemproxy_stats": in_file})
    proxy = lab.chashd(config, "-s", split_address(in_flag)[1])
    assert proxy.reload()
    assert "main" in read_port(lab, in_flag) and not is_listening(in_file)
