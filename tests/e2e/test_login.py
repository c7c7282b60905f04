"""With auth_file, a text client logs in as with memcached -Y, and a binary one by SASL PLAIN."""

import select
import time

import pytest

from harness import SLOWDOWN, wait_until
from harness.binary import Op, Response, Status, binary_client, request
from harness.certificates import Authority

SECRET = "correct horse:battery"
UNAUTHENTICATED = b"CLIENT_ERROR unauthenticated"
REFUSED = b"CLIENT_ERROR authentication failure"


@pytest.fixture
def users(lab):
    return lab.password_file(f"app:{SECRET}", "ops:other")


@pytest.fixture
def relay(lab):
    return lab.relay(lab.memcached(), record=True)


@pytest.fixture
def guarded(lab, users, relay):
    return lab.chashd(lab.config([relay], {"workers": 1, "log_level": "debug"}, auth_file=users))


def login_line(user, password):
    value = f"{user} {password}".encode()
    return b"set any 0 0 %d\r\n%s\r\n" % (len(value), value)


def sasl_login(password):
    return request(Op.SASL_AUTH, "PLAIN", f"\0app\0{password}")


def log_in(client, user="app", password=SECRET):
    client.send(login_line(user, password))
    return client.read_line()


def logged_in(proxy, user="app", password=SECRET):
    client = proxy.client()
    assert log_in(client, user, password) == b"STORED"
    return client


# Text

def test_a_text_login_gets_the_answers_of_memcached(lab, guarded, users):
    exchange = [b"get some-key\r\n", b"flush_all now\r\n", b"set key 0 0 5\r\nhello\r\n",
                b"set key 0 0 7\r\napp abcXY", login_line("app", "wrong"), login_line("nobody", SECRET),
                login_line("app", "other"), login_line("ops", "other"), b"set key 0 0 3\r\na b\r\n",
                b"touch key 0\r\n"]
    answers = []
    for client in guarded.client(), lab.client(lab.memcached("-Y", users)):
        answers.append([client.send(line) or client.read_line() for line in exchange])
    assert answers[0] == answers[1]
    assert answers[0][-4:] == [REFUSED, b"STORED", b"STORED", b"TOUCHED"]


def test_a_text_client_gets_nothing_before_its_login(guarded, relay):
    logged_in(guarded).set("key", "value")
    client = guarded.client()
    commands = ["get key", "gat 1 key", "mg key v", "me key", "mn", "delete key noreply", "incr key 1",
                "stats", "stats backends", "version", "verbosity 1", "flush_all", "lru_crawler metadump all",
                "", "bogus", "add key 0 0 9\r\nget key\r\n", "ms key 9\r\nget key\r\n",
                "cas key 0 0 1 1\r\nx"]
    client.send("".join(f"{command}\r\n" for command in commands) + "quit\r\n")
    assert client.read_to_end() == (UNAUTHENTICATED + b"\r\n") * len(commands)
    assert relay.requests.count(b" key") == 1


def test_requests_may_follow_the_login_at_once(guarded):
    value = bytes(range(256)) * 2000
    client = guarded.client()
    client.send(login_line("app", "wrong") + login_line("app", SECRET)
                + b"set big 0 0 %d\r\n%s\r\nget big\r\n" % (len(value), value))
    client.half_close()
    assert [client.read_line() for _ in range(3)] == [REFUSED, b"STORED", b"STORED"]
    assert [item.value for item in client.read_items()] == [value]


def test_a_login_may_arrive_a_byte_at_a_time(guarded):
    watcher, client = logged_in(guarded), guarded.client()
    for byte in login_line("app", SECRET):
        client.send(bytes([byte]))
        watcher.command("mn")  # the one worker has now seen the byte, or will see it apart from the next
    assert client.read_line() == b"STORED"


def test_the_value_of_a_login_that_is_too_long_is_skipped(guarded):
    client = guarded.client()
    assert client.set("any", login_line("app", SECRET) * 10_000) == b"CLIENT_ERROR auth token too long"
    assert client.command("mn") == UNAUTHENTICATED
    assert log_in(client) == b"STORED"


def test_a_long_line_before_the_login_closes_the_client(guarded):
    client = guarded.client()
    client.send("get " + "key " * 1000)
    assert client.read_to_end() == b"CLIENT_ERROR line too long\r\n"


# Binary

def test_a_binary_client_logs_in_by_sasl_plain(guarded):
    client = binary_client(guarded)
    assert client.call(Op.SASL_LIST_MECHS) == Response(Op.SASL_LIST_MECHS, Status.OK, value=b"PLAIN")
    assert client.log_in("app", "wrong") == Response(Op.SASL_AUTH, Status.AUTH_ERROR, value=b"Auth failure.")
    assert client.log_in("app", SECRET) == Response(Op.SASL_AUTH, Status.OK, value=b"Authenticated")
    client.set("key", "value")
    assert logged_in(guarded).get("key") == b"value"


def test_the_plain_message_may_come_as_a_step_and_name_a_user_to_act_as(guarded):
    client = binary_client(guarded)
    assert client.call(Op.SASL_AUTH, "PLAIN").status == Status.AUTH_CONTINUE
    assert client.call(Op.SASL_STEP, "PLAIN", f"app\0app\0{SECRET}").status == Status.OK
    assert client.get("key") is None


@pytest.mark.parametrize("mechanism, message", [
    ("CRAM-MD5", f"\0app\0{SECRET}"), ("PLAIN", f"app\0{SECRET}"), ("PLAIN", f"\0app\0{SECRET}\0"),
    ("PLAIN", "\0\0"), ("PLAIN", f"\0app\0{SECRET[:-1]}"), ("PLAIN", f"\0app\0{SECRET}" + "x" * 100_000)],
    ids=["mechanism", "two fields", "four fields", "empty", "cut short", "too long"])
def test_a_bad_sasl_message_does_not_log_in(guarded, mechanism, message):
    client = binary_client(guarded)
    assert client.call(Op.SASL_AUTH, mechanism, message).status == Status.AUTH_ERROR
    assert client.call(Op.GET, "key").status == Status.AUTH_ERROR


def test_a_binary_client_is_closed_at_any_other_request_before_its_login(guarded, relay):
    for opcode in set(range(256)) - {Op.SASL_LIST_MECHS, Op.SASL_AUTH, Op.SASL_STEP}:
        with binary_client(guarded) as client:
            has_key = opcode not in (Op.NOOP, Op.VERSION, Op.STAT, Op.FLUSH)
            client.send(request(opcode, "key" if has_key else "") * 2)
            assert client.read_to_end() == [Response(opcode, Status.AUTH_ERROR, value=b"Auth failure.")]
    assert b" key" not in relay.requests and b"flush_all" not in relay.requests


def test_a_failed_second_login_logs_the_client_out(guarded):
    client = binary_client(guarded)
    assert [client.log_in("app", password).status for password in (SECRET, "wrong")] == [0, Status.AUTH_ERROR]
    assert client.call(Op.NOOP).status == Status.AUTH_ERROR


def test_without_auth_file_sasl_is_unknown_as_in_memcached(lab):
    server = lab.memcached()
    direct, proxied = binary_client(server), binary_client(lab.chashd(lab.config([server])))
    for client in direct, proxied:
        client.send(request(Op.SASL_LIST_MECHS) + request(Op.SASL_AUTH, "PLAIN", "\0app\0secret"))
    assert proxied.drain() == direct.drain() != []


# Limits

def test_failures_are_answered_later_each_time_and_hold_up_nobody_else(guarded):
    guesser = guarded.client()
    start = time.monotonic()
    guesser.send(login_line("app", "wrong") * 1000)
    assert [guesser.read_line() for _ in range(3)] == [REFUSED] * 3
    assert time.monotonic() - start > 0.65  # 100, 200 and 400 ms; a slow machine only adds to it
    stats = logged_in(guarded).stats()
    assert 4 <= stats["auth_errors"] == stats["auth_cmds"] - 1 < 1000


@pytest.mark.parametrize("flood", [b"mn\r\n", login_line("app", "wrong"), b"set key 0 0 999999999\r\n",
                                   request(Op.SASL_LIST_MECHS), sasl_login("wrong")],
                         ids=["unread errors", "guesses", "a value", "unread lists", "binary guesses"])
def test_a_client_that_has_not_logged_in_holds_a_few_kb(guarded, flood):
    watcher, client = logged_in(guarded), guarded.client()
    watcher.stats()
    before, most, rest = watcher.stats()["buffered_bytes"], 0, b""
    client.socket.setblocking(False)
    for _ in range(100):
        rest = rest or flood * (100_000 // len(flood))
        if select.select([], [client.socket], [], 0)[1]:
            rest = rest[client.socket.send(rest):]
        most = max(most, watcher.stats()["buffered_bytes"])
    assert most - before < 32 << 10


def test_request_timeout_closes_a_client_that_does_not_log_in_however_busy(lab, users):
    proxy = lab.chashd(lab.config(lab.fleet(1), auth_file=users, request_timeout=f"{300 * SLOWDOWN}ms"))
    stays, silent, busy = logged_in(proxy), proxy.client(), proxy.client()

    def is_closed():
        try:
            return busy.command("mn") != UNAUTHENTICATED
        except ConnectionError:
            return True

    wait_until(is_closed)
    assert silent.read_to_end() == b""
    assert stays.stats()["timed_out_connections"] == 2
    proxy.wait_for_log("warn .*had not logged in, after request_timeout")


def test_no_password_is_shown_or_reaches_a_backend(guarded, relay):
    for user, password in ("app", "guess-one"), (SECRET.split()[1], "app"):
        assert log_in(guarded.client(), user, password) == REFUSED
    client = logged_in(guarded)
    shown = repr([client.stats(group) for group in ("", "settings", "hotkeys", "backends")])
    guarded.wait_for_log(r"warn +pool main: refused the login of client 127\.0\.0\.1:\d+: ")
    for secret in "guess-one", *SECRET.split():
        assert secret not in shown + guarded.log() + relay.requests.decode()
    assert client.stats("settings")["auth_enabled_sasl"] == "yes"


def test_a_login_over_tls_may_be_followed_by_more_than_a_few_kb(lab, users):
    authority = Authority(lab)
    config = lab.config(lab.fleet(1), auth_file=users, tls=authority.issue()._asdict())
    client = binary_client(lab.chashd(config, tls=authority.client_context()))
    client.send(sasl_login("wrong") + sasl_login(SECRET) + request(Op.SET, "key", bytes(10_000)))
    assert [client.read().status for _ in range(3)] == [Status.AUTH_ERROR, Status.OK, Status.OK]


# Reloads

def reload_with(proxy, config, **settings):
    proxy.write_config({**config, "pools": {"main": {**config["pools"]["main"], **settings}}})
    proxy.hang_up()


def test_a_password_is_rotated_without_dropping_a_client(guarded, users):
    old = logged_in(guarded)
    users.write_text(f"app:{SECRET}\napp:new\n")
    guarded.hang_up()
    clients = [old, logged_in(guarded), logged_in(guarded, "app", "new")]
    users.write_text("app:new\n")
    guarded.hang_up()
    assert log_in(guarded.client()) == REFUSED
    assert [client.set("key", "value") for client in clients] == [b"STORED"] * 3


def test_connected_clients_must_log_in_while_their_pool_has_auth_file(lab, users):
    config = lab.config(lab.fleet(1), {"workers": 1})
    proxy = lab.chashd(config)
    text, uploading, binary = proxy.client(), proxy.client(), binary_client(proxy)
    binary.set("key", "value")
    uploading.send(b"set key 0 0 100000\r\n" + bytes(3_000))
    assert text.get("key") == b"value"

    reload_with(proxy, config, auth_file=users)
    assert text.command("get key") == UNAUTHENTICATED
    assert binary.call(Op.GET, "key").status == Status.AUTH_ERROR
    assert uploading.command(bytes(97_000)) == b"CLIENT_ERROR auth token too long"
    assert log_in(uploading) == b"STORED"

    reload_with(proxy, config)
    assert text.get("key") == b"value"


@pytest.mark.parametrize("under_way", [b"get" + b" big" * 400 + b" last\r\n", b"get big\r\n" * 2000,
                                       b"lru_crawler metadump all\r\n"], ids=["multiget", "batch", "dump"])
def test_a_reload_that_adds_auth_file_ends_what_a_client_has_under_way(lab, users, under_way):
    config = lab.config(lab.fleet(1), allow_dump=True)
    proxy = lab.chashd(config)
    client = proxy.client()
    client.set_many({"big": bytes(500_000), "last": "unseen"})
    if b"dump" in under_way:
        client.set_many({f"{number:%>240}": "" for number in range(30_000)})
    client.send(under_way)
    client.read(5)
    reload_with(proxy, config, auth_file=users)
    rest = client.read_to_end()
    assert b"unseen" not in rest and rest.count(b"VALUE big") < 400 and rest.count(b"key=") < 29_000


def test_a_login_that_waits_for_its_refusal_is_not_stored_when_auth_file_goes(lab, users):
    config = lab.config(lab.fleet(1), auth_file=users)
    proxy = lab.chashd(config)
    client = proxy.client()
    client.send(login_line("app", "the next password") * 100)
    assert client.read_line() == REFUSED
    reload_with(proxy, config, auth_file="off")
    assert b"STORED" not in client.read_to_end()
    assert proxy.client().get("any") is None


def test_wrong_passwords_do_not_hold_up_a_stop(guarded):
    client = guarded.client()
    client.send(login_line("app", "wrong") * 100)
    assert client.read_line() == REFUSED
    guarded.stop()
    assert not guarded.log_lines("requests have not ended")


def test_a_client_whose_listener_goes_to_another_pool_needs_a_password_of_that_pool(lab, users):
    config = lab.config(lab.fleet(1), auth_file=users)
    proxy = lab.chashd(config)
    app, ops = logged_in(proxy), logged_in(proxy, "ops", "other")
    users.write_text("ops:other\n")
    proxy.write_config({**config, "pools": {"renamed": config["pools"]["main"]}})
    proxy.hang_up()
    assert [app.command("mn"), ops.command("mn")] == [UNAUTHENTICATED, b"MN"]
