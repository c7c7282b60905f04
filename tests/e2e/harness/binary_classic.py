"""What a binary client can do over a backend that has only the classic text commands."""

from .binary import Op, Status


def assert_classic_commands_work(client):
    """The reply to a store may lack its token there, so tokens come from gets."""
    def status(*arguments, **options):
        return client.call(*arguments, **options).status

    assert [status(Op.REPLACE, "key", "x"), status(Op.DELETE, "key"),
            status(Op.SET, "key", "x", cas=1)] == [Status.NOT_FOUND] * 3
    assert status(Op.APPEND, "key", "x") == Status.NOT_STORED
    assert [status(Op.ADD, "key", "x") for _ in range(2)] == [Status.OK, Status.EXISTS]
    assert [status(Op.REPLACE, "key", "2", flags=7), status(Op.APPEND, "key", "3"),
            status(Op.PREPEND, "key", "1")] == [Status.OK] * 3
    hit = client.call(Op.GETK, "key")
    assert (hit.key, hit.value, hit.flags) == (b"key", b"123", 7)
    assert [status(Op.SET, "key", "50", cas=hit.cas) for _ in range(2)] == [Status.OK, Status.EXISTS]
    assert [client.call(Op.INCR, "key", delta=5).number, client.call(Op.DECR, "key").number] == [55, 54]
    assert [status(Op.INCR, "absent"), status(Op.TOUCH, "absent")] == [Status.NOT_FOUND] * 2
    assert [status(Op.TOUCH, "key", ttl=900), status(Op.DELETE, "key")] == [Status.OK] * 2
    values = {f"key{number}": b"%d" % number for number in range(30)}
    client.set_many(values)
    assert client.get_many(["key", *values]) == values
