"""A client that sends seeded pipelines of classic and meta commands, and reports them to a History.

Each kind of request is a generator: it yields its bytes, and is resumed to read its reply.
"""

import random
from base64 import b64encode

from .history import value_of

OUTCOMES = {
    b"STORED": "done", b"DELETED": "done", b"HD": "done", b"MN": "done",
    b"NOT_STORED": "declined", b"NS": "declined", b"EXISTS": "declined",
}


def meta_key(key):
    """Returns the key as a meta command spells it, and the flag that goes with that."""
    return (b64encode(key), b" b") if b" " in key else (key, b"")


class Workload:
    def __init__(self, client, history, name, seed, key_count):
        self.client = client
        self.history = history
        self.name = name
        self.random = random.Random(f"{seed} {name}")
        self.text_keys = [b"key:%d" % i for i in range(key_count)]
        self.all_keys = self.text_keys + [b"binary \0\r\n%d" % i for i in range(key_count // 8)]
        self.tokens = {}
        self.mix = {
            self.get: 20, self.multiget: 8, self.meta_get: 15, self.quiet_meta_gets: 4,
            self.store: 14, self.meta_store: 10, self.cas: 3, self.unanswered_store: 1,
            self.delete: 3, self.meta_delete: 3,
        }

    def run_pipeline(self):
        depth = self.random.choice([1, 1, 4, 16])
        kinds = self.random.choices(list(self.mix), self.mix.values(), k=depth)
        self.run([kind() for kind in kinds])

    def run(self, requests):
        self.client.send(b"".join(next(request) for request in requests))
        for request in requests:
            next(request, None)

    def change(self, keys):
        """Sets most of them, and deletes the rest."""
        self.run([self.classic_store("set", key) if self.random.random() < 0.7 else self.delete(key)
                  for key in keys])

    def pick(self, keys):
        """A third of the traffic is for four keys, so that clients and pipelines meet on them."""
        return self.random.choice(keys[:4] if self.random.random() < 1 / 3 else keys)

    # Reads

    def get(self):
        return self.retrieve([self.pick(self.text_keys)])

    def multiget(self):
        return self.retrieve(self.random.sample(self.text_keys, self.random.randint(2, 20)))

    def retrieve(self, keys, verb=None):
        verb = verb or self.random.choices([b"get", b"gets", b"gat 3000", b"gats 3000"], [14, 4, 1, 1])[0]
        reads = [self.history.begin_read(self.name, key, touches=b"gat" in verb) for key in keys]
        yield b"%s %s\r\n" % (verb, b" ".join(keys))
        items = self.client.read_items()
        found = {item.key: item for item in items}
        assert [item.key for item in items] == [key for key in keys if key in found], (keys, items)
        for read in reads:
            item = found.get(read.key)
            self.history.end_read(read, item and item.value, item and item.flags)
            if item and item.cas:
                self.tokens[read.key] = item.cas

    def meta_get(self):
        key = self.pick(self.all_keys)
        return self.meta_retrieve(key, self.random.choice([b"", b" k", b" c t", b" T3000"]))

    def meta_retrieve(self, key, option=b""):
        read = self.history.begin_read(self.name, key, touches=b"T" in option)
        yield b"mg %s%s v f%s\r\n" % (*meta_key(key), option)
        self.end_meta_read(read, self.client.read_meta())

    def quiet_meta_gets(self):
        reads = [self.history.begin_read(self.name, key) for key in self.random.sample(self.all_keys, 6)]
        yield b"".join(b"mg %s%s v f q O%d\r\n" % (*meta_key(read.key), i)
                       for i, read in enumerate(reads)) + b"mn\r\n"
        unanswered = 0
        while (reply := self.client.read_meta()).code != "MN":
            assert reply.code == "VA" and int(reply.flags["O"]) >= unanswered, reply
            unanswered = int(reply.flags["O"]) + 1
            self.end_meta_read(reads[unanswered - 1], reply)

    def end_meta_read(self, read, reply):
        assert reply.code in ("VA", "EN", "SERVER_ERROR"), reply
        self.history.end_read(read, reply.value, int(reply.flags.get("f", 0)))

    # Writes

    def store(self):
        verb = self.random.choices(["set", "add", "replace"], [6, 1, 1])[0]
        return self.classic_store(verb, self.pick(self.text_keys))

    def cas(self):
        if not self.tokens:
            return self.store()
        key, token = self.tokens.popitem()
        return self.classic_store("cas", key, b" %d" % token)

    def unanswered_store(self):
        return self.classic_store("set", self.pick(self.text_keys), b" noreply")

    def classic_store(self, verb, key, ending=b""):
        write = self.history.begin_write(self.name, key, verb + ending.decode())
        value = value_of(key, write.version)
        line = b"%s %s %d 0 %d%s" % (verb.encode(), key, write.version, len(value), ending)
        request = b"%s\r\n%s\r\n" % (line, value)
        if ending == b" noreply":
            yield request + b"mn\r\n"
            assert self.client.read_line() == b"MN"
            self.history.end_write(write, "unknown")
        else:
            yield request
            self.end_write(write, if_absent="declined")

    def meta_store(self):
        key = self.pick(self.all_keys)
        option = self.random.choice([b"", b"", b" T3000", b" q", b" ME"])
        write = self.history.begin_write(self.name, key, "ms" + option.decode())
        value, (spelled, flag) = value_of(key, write.version), meta_key(key)
        request = b"ms %s %d%s F%d%s\r\n%s\r\n" % (spelled, len(value), flag, write.version, option, value)
        yield request + (b"mn\r\n" if option == b" q" else b"")
        line = self.end_write(write, if_absent="declined")
        if option == b" q" and line != b"MN":
            assert self.client.read_line() == b"MN"

    def delete(self, key=None):
        write = self.history.begin_write(self.name, key or self.pick(self.text_keys), "delete")
        yield b"delete %s\r\n" % write.key
        self.end_write(write, if_absent="done")

    def meta_delete(self):
        write = self.history.begin_write(self.name, self.pick(self.all_keys), "md")
        yield b"md %s%s\r\n" % meta_key(write.key)
        self.end_write(write, if_absent="done")

    def end_write(self, write, if_absent):
        line = self.client.read_line()
        outcomes = {**OUTCOMES, b"NOT_FOUND": if_absent, b"NF": if_absent, b"SERVER_ERROR": "unknown"}
        self.history.end_write(write, outcomes[line.split()[0]])
        return line
