"""Values as other tools spell them."""

import json
import ssl

import pytest

from harness import WAIT_SECONDS, listen, split_address
from harness.certificates import Authority
from harness.faults import FAILING_CHASHD


def test_sizes_and_durations_of_kubernetes_and_go(lab):
    config = lab.config(lab.fleet(1), {"max_memory": "1Gi"}, max_value="64Mi", timeout="1h30m", warmup="1d")
    proxy = lab.chashd(config)
    settings = proxy.stats("settings")
    assert [settings[name] for name in ("max_memory", "item_size_max", "timeout_ms", "warmup_ms")] == [
        1 << 30, 64 << 20, 90 * 60_000, 24 * 3_600_000]
    assert lab.run("status", "--timeout", "1m30s", "--interval", "500ms", proxy).returncode == 0


def test_a_file_from_a_json_library_places_keys_as_its_yaml_does(lab):
    names = ["😀", "𠮷", "é"]
    config = {"pools": {"😀": {"backends": [{"address": f"/{name}", "name": name} for name in names]}}}
    keys = [f"key{i}" for i in range(100)]
    as_json, as_yaml = (lab.run("locate", "-c", lab.config_file(each), *keys).stdout
                        for each in (json.dumps(config), config))
    assert as_json == as_yaml and set(as_json.split()) == {*keys, *names}


def test_the_search_for_surrogates_takes_no_quadratic_step(lab):
    result = lab.run("-t", "-c", lab.config_file(r'["\ud83d\ude00", ' + "[" * 4_000_000))
    assert "nested deeper than the limit" in result.stderr


def dotted_proxy(lab, authority, address, dotted):
    """Its backend is at `address`, and "cache.invalid." is the `dotted` one of its host and server_name."""
    hosts = lab.path("hosts")
    hosts.write_text("cache.invalid. 127.0.0.1\n")
    backend_tls = {"ca": authority.cert}
    if dotted == "host":
        address = f"cache.invalid.:{split_address(address)[1]}"
    else:
        backend_tls["server_name"] = "cache.invalid."
    return lab.chashd(lab.config([address], backend_tls=backend_tls), program=FAILING_CHASHD,
                      env={"CHASHD_HOSTS": str(hosts)})


@pytest.mark.parametrize("dotted", ["server_name", "host"])
def test_a_name_with_a_trailing_dot_is_verified(lab, dotted):
    authority = Authority(lab)
    for certified in ("cache.invalid", "cache.invalid.", "other.invalid"):
        is_trusted = certified != "other.invalid"
        cert, key = authority.issue(f"DNS:{certified}")
        server = lab.memcached("-Z", "-o", f"ssl_chain_cert={cert},ssl_key={key}")
        proxy = dotted_proxy(lab, authority, server.address, dotted)
        assert (proxy.client().set("key", "value") == b"STORED") == is_trusted
        if not is_trusted:
            proxy.wait_for_log("hostname mismatch")


@pytest.mark.parametrize("dotted", ["server_name", "host"])
def test_a_trailing_dot_is_not_sent_in_sni(lab, dotted):
    authority, address, announced = Authority(lab), lab.address(), []
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    context.load_cert_chain(*authority.issue("DNS:cache.invalid"))
    context.sni_callback = lambda session, name, context: announced.append(name)
    with listen(address) as listener:
        listener.settimeout(WAIT_SECONDS)
        dotted_proxy(lab, authority, address, dotted)
        with listener.accept()[0] as connection:
            connection.settimeout(WAIT_SECONDS)
            context.wrap_socket(connection, server_side=True).close()
    assert announced == ["cache.invalid"]


def test_status_takes_a_trailing_dot_but_a_lone_dot_matches_nothing(lab):
    authority = Authority(lab)
    proxy = lab.chashd(lab.config(lab.fleet(1), tls=authority.issue()._asdict()))
    for name, status in [("localhost.", 0), (".", 2)]:
        assert lab.run("status", "--ca", authority.cert, "--server-name", name, proxy).returncode == status
