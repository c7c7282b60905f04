"""TLS towards clients, and towards `memcached -Z`."""

import random
import socket
import ssl
import subprocess
import time

import pytest

from harness import SLOWDOWN, WAIT_SECONDS, Client, connect, in_parallel, wait_until
from harness.certificates import Authority, secure_memcached

MB = 1 << 20
VALUES = {f"key{i}": b"value%d" % i for i in range(200)}


@pytest.fixture
def authority(lab):
    return Authority(lab)


def secure_proxy(lab, authority, *options, **settings):
    """With TLS on both sides. Returns the proxy and its config."""
    identity = authority.issue()
    fleet = [secure_memcached(lab, identity, *options) for _ in range(2)]
    config = lab.config(fleet, tls=identity._asdict(), backend_tls={"ca": authority.cert}, **settings)
    return lab.chashd(config, tls=authority.client_context()), config


def assert_serves(client):
    client.set_many(VALUES)
    assert client.get_many(VALUES) == VALUES


def gets_in(proxy, context):
    try:
        with Client(proxy.address, tls=context) as client:
            return client.command("version").startswith(b"VERSION")
    except (ssl.SSLError, ConnectionError):
        return False


def served_certificate(client):
    return ssl.DER_cert_to_PEM_cert(client.socket.getpeercert(binary_form=True))


# Towards clients

@pytest.mark.parametrize("version, kind", [("TLSv1_2", "ipv4"), ("TLSv1_3", "ipv4"), ("TLSv1_3", "unix")])
def test_both_sides(lab, authority, version, kind):
    proxy, _ = secure_proxy(lab, authority, listen=lab.address(kind))
    proxy.tls.maximum_version = ssl.TLSVersion[version]
    client = proxy.client()
    assert client.socket.version() == version.replace("_", ".")
    assert_serves(client)
    assert client.stats("fleet")["curr_items"] == len(VALUES)
    wait_until(lambda: "curr_items" in client.stats(), "a reading")
    assert client.stats("settings")["ssl_enabled"] == "yes"


@pytest.mark.filterwarnings("ignore::DeprecationWarning")
@pytest.mark.parametrize("system_least, refused, accepted",
                         [("TLSv1", "TLSv1_1", "TLSv1_2"), ("TLSv1.3", "TLSv1_2", "TLSv1_3")])
def test_the_oldest_version_is_1_2_or_the_systems_if_that_is_later(lab, authority, system_least, refused,
                                                                   accepted):
    policy = lab.path("openssl.cnf")
    policy.write_text("openssl_conf = init\n[init]\nssl_conf = ssl\n[ssl]\nsystem_default = all\n"
                      f"[all]\nMinProtocol = {system_least}\nCipherString = DEFAULT@SECLEVEL=0\n")
    proxy = lab.chashd(lab.config(lab.fleet(1), tls=authority.issue()._asdict()),
                       env={"OPENSSL_CONF": str(policy)})

    def speaking(version):
        context = authority.client_context()
        context.set_ciphers("DEFAULT@SECLEVEL=0")
        context.minimum_version = context.maximum_version = ssl.TLSVersion[version]
        return context

    with pytest.raises(ssl.SSLError, match="ALERT_PROTOCOL_VERSION"):
        proxy.client(tls=speaking(refused))
    assert gets_in(proxy, speaking(accepted))


@pytest.mark.parametrize("version", ["TLSv1_2", "TLSv1_3"])
def test_with_a_ca_only_holders_of_its_certificates_get_in(lab, authority, version):
    clients = Authority(lab)
    proxy = lab.chashd(lab.config(lab.fleet(1), tls={**authority.issue()._asdict(), "ca": clients.cert}),
                       tls=authority.client_context(clients.issue()))
    for identity, is_welcome in [(None, False), (authority.issue(), False), (clients.issue(), True),
                                 (Authority(lab, clients).issue(), True)]:
        context = authority.client_context(identity)
        context.maximum_version = ssl.TLSVersion[version]
        assert gets_in(proxy, context) == is_welcome
    proxy.wait_for_stat("failed_connections", 2)
    proxy.wait_for_log("warn .*peer did not return a certificate")


def test_an_intermediate_authority_is_trusted_without_its_root(lab, authority):
    ours, sibling = Authority(lab, authority), Authority(lab, authority)
    identity = ours.issue()
    proxy = lab.chashd(lab.config([secure_memcached(lab, identity)], backend_tls={"ca": ours.cert},
                                  tls={**identity._asdict(), "ca": ours.cert}))
    assert_serves(proxy.client(tls=authority.client_context(ours.issue())))
    assert not gets_in(proxy, authority.client_context(sibling.issue()))
    assert not gets_in(proxy, authority.client_context(authority.issue()))


def test_clients_are_told_which_authority_to_show_a_certificate_of(lab, authority):
    clients = Authority(lab)
    proxy = lab.chashd(lab.config(lab.fleet(1), tls={**authority.issue()._asdict(), "ca": clients.cert}))
    shown = subprocess.run(["openssl", "s_client", "-connect", proxy.address], input="", text=True,
                           capture_output=True, timeout=WAIT_SECONDS).stdout
    assert clients.cert.name in shown.partition("Acceptable client certificate CA names")[2]


def test_a_plain_client_is_closed_and_a_port_check_is_no_failure(lab, authority):
    proxy = lab.chashd(lab.config(lab.fleet(1), tls=authority.issue()._asdict()),
                       tls=authority.client_context())
    connect(proxy.address).close()
    plain = proxy.client(tls=None)
    plain.send("version\r\n")
    assert b"VERSION" not in plain.read_to_end()
    proxy.wait_for_log(r"warn +closed TLS client 127\.0\.0\.1:\d+: the peer does not speak TLS")
    proxy.wait_for_stat("curr_connections", 1)
    assert proxy.stats()["failed_connections"] == 1


def test_a_stalled_handshake_is_timed_out_but_an_idle_session_is_not(lab, authority):
    proxy, _ = secure_proxy(lab, authority, top={"workers": 1})
    idle = proxy.client()
    silent, halting = proxy.client(tls=None), proxy.client(tls=None)
    halting.send(b"\x16\x03\x01\x02\x00\x01")
    assert_serves(proxy.client())
    silent.read_to_end()
    halting.read_to_end()
    assert_serves(idle)
    assert idle.stats()["failed_connections"] == 2


def test_large_values(lab, authority):
    proxy, _ = secure_proxy(lab, authority, "-I", "16m", "-m", "256")
    sizes = [0, 1, *range(16340, 16400, 3), 32768, 100_000, MB, 12 * MB]
    values = {f"key{size}": random.Random(size).randbytes(size) for size in sizes}
    client = proxy.client()
    client.set_many(values)
    assert client.get_many(values) == values


def test_deep_pipelines_that_are_written_before_any_reply_is_read(lab, authority):
    proxy, _ = secure_proxy(lab, authority)

    def converse(client, name):
        pairs = [(b"%s%d" % (name, i), b"%d." % i * (i % 200)) for i in range(10000)]
        client.send(b"".join(b"set %s 0 0 %d\r\n%s\r\nget %s\r\n" % (k, len(v), v, k) for k, v in pairs))
        expected = b"".join(b"STORED\r\nVALUE %s 0 %d\r\n%s\r\nEND\r\n" % (k, len(v), v) for k, v in pairs)
        return client.read(len(expected)) == expected

    one, two = proxy.client(), proxy.client()
    assert in_parallel(lambda: converse(one, b"a"), lambda: converse(two, b"b")) == [True, True]


@pytest.mark.parametrize("ending", ["quit", "half-close"])
def test_a_client_that_ends_its_input_gets_every_reply_and_a_goodbye(lab, authority, ending):
    proxy, _ = secure_proxy(lab, authority)
    value = b"v" * 500_000
    client = proxy.client()
    client.socket.suppress_ragged_eofs = False
    client.socket.context.options &= ~ssl.OP_IGNORE_UNEXPECTED_EOF
    assert client.set("key", value) == b"STORED"
    client.send("get key\r\n" * 20)
    if ending == "quit":
        client.send("quit\r\n")
    else:
        socket.socket.shutdown(client.socket, socket.SHUT_WR)  # SSLSocket's own would stop decrypting
    assert client.read_to_end() == b"VALUE key 0 500000\r\n%s\r\nEND\r\n" % value * 20


# Towards backends

def assert_refuses_backend(lab, server, backend_tls, reason):
    proxy = lab.chashd(lab.config([server], backend_tls=backend_tls, failure_limit=1000))
    client = proxy.client()
    assert client.set("key", "value") == b"SERVER_ERROR TLS to backend failed"
    assert client.stats()["errors_tls"] == 1
    assert proxy.reload(lab.config([server], listen=proxy.address, backend_tls=backend_tls,
                                   probe_interval="20ms"))
    proxy.wait_for_log(f"is down .*{reason}")


@pytest.mark.parametrize("kind, names, server_name, reason", [
    ("ipv4", "DNS:localhost,IP:127.0.0.2", None, "IP address mismatch"),
    ("name", "DNS:other.test,IP:127.0.0.1", None, "hostname mismatch"),
    ("ipv4", "DNS:localhost,IP:127.0.0.1", "other.test", "hostname mismatch"),
    ("ipv4", "DNS:c*.cache.test", "c1.cache.test", "hostname mismatch"),
])
def test_a_backend_with_the_wrong_name_is_refused(lab, authority, kind, names, server_name, reason):
    server = secure_memcached(lab, authority.issue(names), address=lab.address(kind))
    name = {"server_name": server_name} if server_name else {}
    assert_refuses_backend(lab, server, {"ca": authority.cert, **name}, reason)


@pytest.mark.parametrize("kind, names, server_name", [
    ("name", "DNS:localhost", None), ("ipv6", "IP:::1", None), ("ipv4", "DNS:*.cache.test", "c1.cache.test"),
])
def test_a_backend_with_the_right_name_is_served(lab, authority, kind, names, server_name):
    server = secure_memcached(lab, authority.issue(names), address=lab.address(kind))
    name = {"server_name": server_name} if server_name else {}
    assert_serves(lab.chashd(lab.config([server], backend_tls={"ca": authority.cert, **name})).client())


def test_a_backend_of_another_authority_is_refused(lab, authority):
    server = secure_memcached(lab, authority.issue())
    for backend_tls in ({"ca": Authority(lab).cert}, True):
        assert_refuses_backend(lab, server, backend_tls, "unable to get local issuer certificate")


def test_the_systems_authorities_are_trusted_only_without_a_ca(lab, authority):
    server = secure_memcached(lab, authority.issue())
    env = {"SSL_CERT_FILE": str(authority.cert)}
    assert_serves(lab.chashd(lab.config([server], backend_tls=True), env=env).client())
    proxy = lab.chashd(lab.config([server], backend_tls={"ca": Authority(lab).cert}), env=env)
    assert proxy.client().set("key", "value").startswith(b"SERVER_ERROR")


@pytest.mark.parametrize("is_the_systems", [False, True])
def test_workers_share_an_authority_from_its_first_handshake(lab, authority, is_the_systems):
    """ThreadSanitizer watches this. Each reload brings a certificate that no thread has used."""
    identity = authority.issue()
    fleet = [secure_memcached(lab, identity) for _ in range(2)]
    config = lab.config(fleet, {"workers": 4}, tls={**identity._asdict(), "ca": authority.cert},
                        backend_tls=is_the_systems or {"ca": authority.cert})
    proxy = lab.chashd(config, tls=authority.client_context(identity),
                       env={"SSL_CERT_FILE": str(authority.cert)})
    for _ in range(15):
        in_parallel(*[lambda: assert_serves(proxy.client())] * 4)
        assert proxy.reload()


def test_a_backend_that_asks_for_a_certificate(lab, authority):
    server = secure_memcached(lab, authority.issue(), clients=authority)
    trust = {"ca": authority.cert}
    assert_serves(lab.chashd(lab.config([server], backend_tls=trust | authority.issue()._asdict())).client())
    nameless = lab.chashd(lab.config([server], backend_tls=trust))
    assert nameless.client().set("key", "value").startswith(b"SERVER_ERROR")


def test_a_backend_on_a_unix_socket_needs_a_name_to_verify(lab, authority):
    relay = lab.relay(secure_memcached(lab, authority.issue()), address=lab.address("unix"))
    trust = {"ca": authority.cert}
    result = lab.run("-t", "-c", lab.config_file(lab.config([relay], backend_tls=trust)))
    assert result.returncode == 1 and "server_name" in result.stderr
    assert_serves(lab.chashd(lab.config([relay], backend_tls=trust | {"server_name": "localhost"})).client())


def test_a_backend_that_stalls_its_handshake_times_out_and_comes_back(lab, authority):
    relay = lab.relay(secure_memcached(lab, authority.issue()), record=True)
    relay.stall()
    settings = {"listen": lab.address(), "backend_tls": {"ca": authority.cert}, "probe_interval": "20ms"}
    proxy = lab.chashd(lab.config([relay], timeout="100ms", failure_limit=1000, **settings))
    assert proxy.client().set("secret", "value") == b"SERVER_ERROR backend timed out"
    assert proxy.reload(lab.config([relay], **settings))
    relay.restore()
    assert_serves(proxy.client())
    assert b"secret" not in relay.requests and b"value" not in relay.requests


def test_a_batch_that_ends_anywhere_in_a_record_does_not_stall_the_backend(lab, authority):
    """memcached overlooks a command that shares the last record with the end of a value."""
    server = secure_memcached(lab, authority.issue())
    client = lab.chashd(lab.config([server], backend_tls={"ca": authority.cert})).client()
    for count in range(1, 120):
        client.set_many({f"key{i}": b"v" * 500 for i in range(count)})
    for size in range(16340, 16370):
        client.set_many({"key": b"v" * size, "k": b""})


def test_a_backend_that_restarts_is_found_again(lab, authority):
    proxy, config = secure_proxy(lab, authority, probe_interval="20ms")
    client = proxy.client()
    assert_serves(client)
    for server in config["pools"]["main"]["backends"]:
        server.kill()
    proxy.wait_for_stat("health", "down")
    for server in config["pools"]["main"]["backends"]:
        server.start()
    proxy.wait_for_stat("health", "ok")
    assert_serves(client)


# Reloads

def test_a_reload_takes_new_certificates_and_drops_no_connection(lab, authority):
    proxy, config = secure_proxy(lab, authority, top={"workers": 1})
    files, renewed = config["pools"]["main"]["tls"], authority.issue()
    old = proxy.client()
    assert_serves(old)
    opened = old.stats("fleet")["total_connections"]
    old.send("set key0 0 0 6\r\nval")
    renewed.cert.replace(files["cert"])
    renewed.key.replace(files["key"])
    assert proxy.reload()
    assert served_certificate(proxy.client()) == files["cert"].read_text() != served_certificate(old)
    assert old.command("ue0") == b"STORED"
    assert old.get_many(VALUES) == VALUES
    assert old.stats("fleet")["total_connections"] == opened


def test_a_reload_takes_a_new_authority_for_backends(lab, authority):
    trusted = Authority(lab).cert
    proxy = lab.chashd(lab.config([secure_memcached(lab, authority.issue())], backend_tls={"ca": trusted},
                                  probe_interval="20ms"))
    proxy.wait_for_stat("health", "down")
    trusted.write_text(trusted.read_text() + authority.cert.read_text())
    assert proxy.reload()
    proxy.wait_for_stat("health", "ok")
    assert_serves(proxy.client())


@pytest.mark.parametrize("version", ["TLSv1_2", "TLSv1_3"])
def test_a_session_resumes_but_not_past_a_change_of_authority(lab, authority, version):
    before, after = Authority(lab), Authority(lab)
    config = lab.config(lab.fleet(1), tls={**authority.issue()._asdict(), "ca": before.cert})
    context = authority.client_context(before.issue())
    context.maximum_version = ssl.TLSVersion[version]
    proxy = lab.chashd(config, tls=context)
    first = proxy.client()
    assert_serves(first)

    def resume():
        with context.wrap_socket(connect(proxy.address), server_hostname="localhost",
                                 session=first.socket.session) as again:
            again.sendall(b"mn\r\n")
            return again.recv(100), again.session_reused

    assert resume() == (b"MN\r\n", True)
    config["pools"]["main"]["tls"]["ca"] = after.cert
    proxy.write_config(config)
    proxy.hang_up()
    assert first.stats()["config_generation"] == 2
    with pytest.raises((ssl.SSLError, ConnectionError)):
        resume()
    assert gets_in(proxy, authority.client_context(after.issue()))


class Resumer:
    """A client that always offers its newest session."""

    def __init__(self, proxy, context, version):
        context.maximum_version = ssl.TLSVersion[version]
        self.address, self.context, self.session = proxy.address, context, None

    def visit(self):
        try:
            with self.context.wrap_socket(connect(self.address), server_hostname="localhost",
                                          session=self.session) as connection:
                connection.sendall(b"mn\r\n")
                if connection.recv(100) != b"MN\r\n":
                    return "refused"
                self.session = connection.session
                return "resumed" if connection.session_reused else "new"
        except (ssl.SSLError, ConnectionError):
            return "refused"


def test_a_session_ends_with_the_first_certificate_of_its_chain_to_expire(lab, authority):
    """Without tickets, sessions are in the server's cache. Visits go on to the end, to renew the tickets."""
    no_tickets, trusted, server = lab.path("openssl.cnf"), lab.path("trusted.pem"), lab.memcached()
    no_tickets.write_text("openssl_conf = init\n[init]\nssl_conf = ssl\n[ssl]\nsystem_default = all\n"
                          "[all]\nOptions = -SessionTicket\n")
    tls = {**authority.issue()._asdict(), "ca": trusted}
    end = int(time.time()) + 8 * SLOWDOWN
    root = Authority(lab, expires=end)
    identities = {"lasting": authority.issue(), "own": authority.issue(expires=end), "root": root.issue(),
                  "intermediate": Authority(lab, authority, expires=end).issue()}
    trusted.write_text(authority.cert.read_text() + root.cert.read_text())
    proxies = {"tickets": lab.chashd(lab.config([server], tls=tls)),
               "cache": lab.chashd(lab.config([server], tls=tls), env={"OPENSSL_CONF": str(no_tickets)})}
    clients = {(name, kind, version): Resumer(proxy, authority.client_context(identity), version)
               for name, identity in identities.items() for kind, proxy in proxies.items()
               for version in ("TLSv1_2", "TLSv1_3")}

    def visit_all():
        return {case: client.visit() for case, client in clients.items()}

    assert visit_all() == dict.fromkeys(clients, "new")
    assert visit_all() == dict.fromkeys(clients, "resumed")
    wait_until(lambda: visit_all() and time.time() > end + 0.1, "the certificates to expire")
    assert visit_all() == {case: "resumed" if case[0] == "lasting" else "refused" for case in clients}


def test_a_bad_certificate_is_named_and_changes_nothing(lab, authority):
    proxy, config = secure_proxy(lab, authority)
    pool = config["pools"]["main"]
    good, client = pool["tls"], proxy.client()
    junk, cut, locked, rsa = (lab.path(name) for name in ("junk", "cut", "locked", "rsa"))
    junk.write_text("junk\n")
    cut.write_text(good["cert"].read_text()[:300])
    subprocess.run(["openssl", "pkey", "-in", good["key"], "-aes128", "-passout", "pass:word",
                    "-out", locked], check=True)
    subprocess.run(["openssl", "genrsa", "-out", rsa, "2048"], check=True)
    mismatch, no_pem = "it does not belong to the certificate", "it holds none in PEM"
    for field, path, reason in [
        ("cert", lab.path("absent"), "No such file"), ("cert", lab.directory, "Is a directory"),
        ("cert", junk, no_pem), ("cert", good["key"], no_pem), ("cert", cut, "it is cut short"),
        ("key", junk, no_pem), ("key", good["cert"], no_pem), ("key", locked, "it needs a passphrase"),
        ("key", authority.issue().key, mismatch), ("key", rsa, mismatch),
        ("ca", junk, no_pem), ("ca", lab.path("absent"), "No such file"),
    ]:
        pool["tls"] = {**good, field: path}
        assert not proxy.reload(config)
        assert f"{path}: {reason}" in proxy.log_lines("the reload failed")[-1], field
    assert served_certificate(proxy.client()) == good["cert"].read_text()
    assert_serves(client)


def test_an_expired_certificate_is_warned_of(lab, authority):
    identity, expired = authority.issue(), lab.path("expired.pem")
    subprocess.run(["openssl", "x509", "-in", identity.cert, "-key", identity.key, "-days", "0",
                    "-out", expired], check=True, capture_output=True)
    for cert, is_expired in [(identity.cert, False), (expired, True)]:
        config = lab.config([lab.address()], tls={"cert": cert, "key": identity.key})
        result = lab.run("-t", "-c", lab.config_file(config))
        assert result.returncode == 0
        assert (f"{cert} has expired" in result.stderr) == is_expired


def test_a_reload_turns_tls_on_for_new_clients(lab, authority):
    config = lab.config(lab.fleet(1))
    proxy = lab.chashd(config)
    old = proxy.client()
    assert_serves(old)
    config["pools"]["main"]["tls"] = authority.issue()._asdict()
    proxy.write_config(config)
    proxy.hang_up()
    assert old.stats()["config_generation"] == 2
    assert gets_in(proxy, authority.client_context()) and not gets_in(proxy, None)
    assert_serves(old)
