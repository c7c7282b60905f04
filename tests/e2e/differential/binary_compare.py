"""Sends binary requests to two servers, and compares every field of what comes back."""

import os
import random
import re
import time
from base64 import b64encode
from collections import defaultdict
from enum import Enum
from typing import NamedTuple

from harness import in_parallel
from harness.binary import Op, Status, binary_client, request

WRONG_TOKEN = 2**63 + 99
CLOCK_SLACK = 100  # seconds; the lifetimes that the tests give lie further apart


class Token(Enum):
    """Each server has tokens of its own, so a request names one by what the server has said of its key."""
    NONE = 0
    LATEST = 1
    PREVIOUS = 2
    WRONG = 3


class Packet(NamedTuple):
    opcode: Op
    key: bytes
    value: bytes
    token: Token
    fields: dict

    def __repr__(self):
        return f"{self.opcode.name} {self.key!r} {self.value[:40]!r} {self.token} {self.fields}"


def packet(opcode, key=b"", value=b"", token=Token.NONE, **fields):
    return Packet(opcode, key, value, token, fields)


def masked(responses):
    """Leaves out what two servers cannot agree on: the version, and which stats there are."""
    result = []
    for response in responses:
        if (response.opcode, response.status) == (Op.VERSION, Status.OK):
            response = response._replace(value=re.sub(rb"\A1\.6\.\d+[!-~]*\Z", b"<1.6>", response.value))
        if (response.opcode, response.status) == (Op.STAT, Status.OK) and response.key:
            response = response._replace(key=b"<name>", value=b"<value>")
            if result[-1:] == [response]:
                continue
        result.append(response)
    return result


class Side:
    """A connection to one of the servers, and the tokens that it has given for each key, oldest first."""

    def __init__(self, server):
        self.server = server
        self.client = binary_client(server)
        self.tokens = defaultdict(list)

    def encode(self, packet, opaque):
        """A token that the server has not given yet is a wrong one."""
        known = [WRONG_TOKEN] * 2 + self.tokens[packet.key][-2:]
        cas = {Token.NONE: 0, Token.LATEST: known[-1], Token.PREVIOUS: known[-2], Token.WRONG: WRONG_TOKEN}
        return request(packet.opcode, packet.key, packet.value, cas=cas[packet.token], opaque=opaque,
                       **packet.fields)

    def rank(self, key, token):
        """Numbers a key's tokens from 1 as they appear, so both sides must change theirs together."""
        if token and token not in self.tokens[key]:
            self.tokens[key].append(token)
        return token and self.tokens[key].index(token) + 1

    def exchange(self, packets, chance=None):
        """`packets` is {opaque: Packet}, and ends with a noop. `chance` picks where their bytes are cut."""
        stream = b"".join(self.encode(packet, opaque) for opaque, packet in packets.items())
        cuts = sorted(chance.sample(range(1, len(stream)), min(len(packets) // 2, 100))) if chance else []
        last = next(reversed(packets))

        def write():
            for start, end in zip([0, *cuts], [*cuts, len(stream)]):
                self.client.send(stream[start:end])
                os.sched_yield()  # lets the server see the cut

        def read():
            responses = [self.client.read()]
            while responses[-1].opaque != last:
                responses.append(self.client.read())
            return responses

        return [response._replace(cas=self.rank(packets[response.opaque].key, response.cas))
                for response in masked(in_parallel(read, write)[0])]

    def lifetimes(self, keys):
        """No binary command shows how long an item has to live, so this asks with `mg`."""
        client = self.server.client()
        client.send(b"".join(b"mg %s t\r\n" % name_for_meta(key) for key in keys))
        latest = 2**31 - 1 - int(time.time())  # chashd cuts an expiry to this: a documented difference
        return [min(int(client.read_meta().flags.get("t", -2)), latest) for _ in keys]


def name_for_meta(key):
    """Returns None for a key that only a binary client can name."""
    if not re.search(rb"[ \n\0]", key):
        return key
    return b64encode(key) + b" b" if len(key) <= 186 else None


def brief(response):
    return response._replace(value=response.value[:100] + b"(%d bytes)" % len(response.value))


class Comparison:
    """A client of a memcached and one of a chashd, which are sent the same requests."""

    def __init__(self, reference, subject, seed):
        self.sides = [Side(reference), Side(subject)]
        self.random = random.Random(seed)
        self.keys = set()

    def assert_same_replies(self, packets):
        """Sends one pipeline. Returns the replies, with ranks for tokens, once they have proved the same."""
        self.keys.update(packet.key for packet in packets if packet.key and packet.opcode != Op.STAT)
        opaques = self.random.sample(range(2**32), len(packets) + 1)
        packets = dict(zip(opaques, [*packets, packet(Op.NOOP)]))
        reference, subject = self.sides
        expected, actual = reference.exchange(packets), subject.exchange(packets, self.random)
        for wanted, got in zip(expected, actual):
            if wanted != got:
                culprit = min(wanted.opaque, got.opaque, key=opaques.index)
                earlier = [packets[opaque] for opaque in opaques[:opaques.index(culprit)]
                           if packets[opaque].key == packets[culprit].key]
                raise AssertionError(f"the reply to {packets[culprit]} differs, after {earlier[-3:]}\n"
                                     f"memcached: {brief(wanted)}\nchashd:    {brief(got)}")
        return actual[:-1]

    def assert_same_lifetimes(self):
        """Of every key that was used, and that a meta command can name."""
        keys = sorted(filter(name_for_meta, self.keys))
        for key, expected, actual in zip(keys, *(side.lifetimes(keys) for side in self.sides)):
            slack = CLOCK_SLACK if min(expected, actual) >= 0 else 0
            assert abs(expected - actual) <= slack, f"{key!r} has {actual} s to live, not {expected}"

    def forget_tokens(self):
        """An item that a warm-up moves gets a new token."""
        for side in self.sides:
            side.tokens.clear()
