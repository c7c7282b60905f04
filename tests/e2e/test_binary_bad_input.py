"""A bad binary packet gets what memcached gives, and harms no other client."""

from contextlib import suppress
from itertools import product

import pytest

from differential.binary_compare import masked
from differential.compare import assert_same_replies
from harness import SANITIZE, wait_until
from harness.binary import APPENDS, GATS, STORES, BinaryClient, Op, Response, Status, binary_client, request

MB = 1 << 20
NOOP = request(Op.NOOP, opaque=77)
UNKNOWN_OPCODES = sorted(set(range(256)) - set(Op))


def answers(server, stream):
    """The replies to a stream on a new connection. That to the noop at its end shows that it stayed open."""
    with BinaryClient(server.address) as client:
        assert client.drain() == []
        client.send(stream + NOOP)
        with suppress(OSError):  # the server may have closed
            client.half_close()
        return [response._replace(cas=bool(response.cas)) for response in masked(client.read_to_end())]


@pytest.fixture
def compare(lab, fleet):
    """Checks at the end that a client on the same worker and the same links has noticed nothing."""
    reference, proxy = lab.memcached(), lab.chashd(lab.config(fleet, {"workers": 1}))
    bystander = binary_client(proxy)
    values = {f"bystander{i}": b"%d" % i for i in range(20)}
    bystander.set_many(values)
    half = request(Op.GET, "bystander7")
    bystander.send(half[:10])

    def assert_same_answers(stream):
        actual = answers(proxy, stream)
        assert actual == answers(reference, stream), stream[:300]
        return actual

    yield assert_same_answers
    bystander.send(half[10:])
    assert bystander.read().value == b"7"
    assert bystander.get_many(values) == values
    assert not proxy.log_lines("was reset")


def test_every_opcode_with_every_shape_of_body(compare):
    statuses = set()
    for opcode, extras, key, value in product(Op, [0, 1, 4, 8, 20, 255], [b"", b"k"], [b"", b"v"]):
        # memcached reads a surplus body as the next packet, and a flush would take the bystander's keys.
        has_surplus = value and (opcode, extras) in [(Op.STAT, 0), *product([Op.TOUCH, *GATS], [4])]
        is_flush = opcode in (Op.FLUSH, Op.FLUSHQ) and extras in (0, 4) and not key and not value
        if not has_surplus and not is_flush:
            replies = compare(request(opcode, key, value, extras=bytes(extras), opaque=5))
            statuses.update(reply.status for reply in replies)
    assert statuses >= {Status.OK, Status.INVALID, Status.UNKNOWN_COMMAND}


def test_lengths_that_disagree(compare):
    for opcode in [*Op, 0xfe]:
        for lengths in ({"body_length": 0}, {"body_length": 10}, {"key_length": 13}):
            [reply] = compare(request(opcode, "key", "v", extras=bytes(8), opaque=5, **lengths))
            assert reply.status == Status.UNKNOWN_COMMAND


def test_keys_past_250_bytes(compare):
    for opcode, length in product([*Op, 0xfe], [251, 256, 5000]):
        [reply] = compare(request(opcode, b"k" * length, opaque=5))
        assert reply.status == Status.INVALID


def test_the_longest_key_that_a_header_can_name(proxy):
    """memcached cannot fit it in its buffer."""
    assert [reply.status for reply in answers(proxy, request(Op.GET, b"k" * 65535))] == [Status.INVALID]


def test_unknown_opcodes(compare):
    stream = b"".join(request(opcode, value=body, opaque=opcode) for opcode in UNKNOWN_OPCODES
                      for body in (b"", NOOP))
    assert len(compare(stream)) == 2 * len(UNKNOWN_OPCODES) + 1


def test_replies_before_a_bad_packet_or_a_quit_are_sent_and_nothing_after_it_runs(compare):
    for last in (request(Op.GET), request(Op.GET, "key", body_length=1), request(Op.QUIT), request(Op.QUITQ)):
        replies = compare(request(Op.SET, "key", "before") + request(Op.GET, "key") + last
                          + request(Op.SET, "key", "after"))
        assert replies[1].value == compare(request(Op.GET, "key"))[0].value == b"before"


def test_a_wrong_magic_in_a_later_packet(compare):
    for magic in (0x00, 0x81, 0xff, ord("g")):
        assert compare(request(Op.SET, "key", "value", magic=magic)) == []
    assert compare(b"get a-key-in-the-text-protocol\r\n") == []
    assert compare(request(Op.GET, "key"))[0].status == Status.NOT_FOUND


def test_a_wrong_magic_in_the_first_packet_makes_it_text(lab, proxy):
    reference = lab.reference()
    for magic, opcode in product([0x00, 0x7f, 0x81, 0xff], [Op.GET, Op.NOOP]):
        pieces = [request(opcode, magic=magic), b"\r\nmn\r\n"]
        assert assert_same_replies(reference.address, proxy.address, pieces)[-1] == b"MN\r\n"
    assert assert_same_replies(reference.address, proxy.address, [b"mn\r\n", request(Op.GET), b"\r\n"]) == [
        b"MN\r\n", b"ERROR\r\n"]


def test_a_packet_that_is_cut_short_stores_nothing(compare):
    whole = request(Op.SET, "key", b"v" * 30)
    compare(request(Op.SET, "key", "old"))
    for size in range(24, len(whole) - len(NOOP)):
        assert compare(whole[:size]) == []
    assert compare(request(Op.GET, "key"))[0].value == b"old"


# Differences from memcached, and chashd's own limits

def test_a_body_that_has_no_use_is_skipped_exactly(proxy):
    client = binary_client(proxy)
    client.set("key", "value")
    hidden = request(Op.DELETE, "key")
    client.send(request(0xfe, "key", hidden, extras=bytes(4)) + request(Op.TOUCH, "key", hidden)
                + request(Op.GAT, "key", hidden) + request(Op.STAT, "bogus", hidden) + request(Op.GET, "key"))
    assert [(reply.opcode, reply.status) for reply in client.drain()] == [
        (0xfe, Status.UNKNOWN_COMMAND), (Op.TOUCH, Status.OK), (Op.GAT, Status.OK),
        (Op.STAT, Status.NOT_FOUND), (Op.GET, Status.OK)]


@pytest.mark.parametrize("size", [2**30 + 1, 2**31, 2**32 - 1])
def test_a_body_past_1_gb_closes_the_connection(proxy, size):
    for opcode in (Op.SET, Op.APPENDQ, Op.GET, 0xfe):
        client = binary_client(proxy)
        client.send(request(opcode, "key", body_length=size))
        assert client.read_to_end() == [Response(opcode, Status.INVALID, value=b"Invalid arguments")]


def test_a_value_past_max_value_deletes_the_old_one_only_for_a_set(lab, fleet):
    client = binary_client(lab.chashd(lab.config(fleet, max_value="1KB")))
    for opcode, key in product(STORES + APPENDS, [b"key", b"a key", b" " * 250]):
        client.set(key, b"v" * 1024)
        reply = client.call(opcode, key, b"w" * 1025)
        assert reply == Response(opcode, Status.TOO_LARGE, value=b"Too large.")
        assert client.get(key) == (None if opcode in (Op.SET, Op.SETQ) else b"v" * 1024), opcode


@pytest.mark.parametrize("opcode, status", [
    (Op.SET, Status.TOO_LARGE), (Op.APPENDQ, Status.TOO_LARGE), (0xfe, Status.UNKNOWN_COMMAND),
    (Op.SASL_AUTH, Status.UNKNOWN_COMMAND), (Op.TOUCH, Status.NOT_FOUND)])
def test_a_huge_body_is_answered_at_once_and_never_buffered(proxy, opcode, status):
    client, other = binary_client(proxy), binary_client(proxy)
    other.set("other", "value")
    before = proxy.peak_bytes()
    size = len(request(opcode, "key")) - 24 + 40 * MB
    assert client.call(opcode, "key", body_length=size).status == status
    for _ in range(40):
        client.send(bytes(MB))
        assert other.get("other") == b"value"
    assert client.drain() == []
    assert SANITIZE or proxy.peak_bytes() - before < 8 * MB


def test_request_timeout_closes_a_client_that_stops_in_mid_packet(lab):
    proxy = lab.chashd(lab.config(lab.fleet(1), request_timeout="100ms", max_value="1KB"))
    idle = binary_client(proxy)
    idle.send(request(Op.GETQ, "absent"))
    whole = request(Op.SET, "key", "value")
    halves = [whole[:size] for size in (1, 23, 24, 30, 34, len(whole) - 1)]
    halves += [NOOP + whole[:1], request(Op.ADD, "key", bytes(2000))[:-1], request(0xfe, value="body")[:-1]]
    stopped = [binary_client(proxy) for _ in halves]
    for client, half in zip(stopped, halves):
        client.send(half)
    assert [[reply.status for reply in client.read_to_end()] for client in stopped] == [
        *[[]] * 6, [Status.OK], [Status.TOO_LARGE], [Status.UNKNOWN_COMMAND]]
    wait_until(lambda: idle.stats()["timed_out_connections"] == len(halves))
    assert idle.get("key") is None
