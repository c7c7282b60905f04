"""Every command that has a key, each on an item of its own that was stored beforehand."""

from base64 import b64encode

TEXT = [
    "get {k}", "gets {k}", "get {k} {k} absent {k}", "gat 500 {k}", "gats 0 {k}", "gat -1 {k}",
    "set {k} 1 0 1\r\nx", "set {k} 1 0 1 noreply\r\nx", "set {k} 1 -1 1\r\nx", "add {k} 1 0 1\r\nx",
    "replace {k} 1 0 1\r\nx", "append {k} 1 0 1\r\nx", "prepend {k} 1 0 1\r\nx",
    "cas {k} 1 0 1 99999999\r\nx", "delete {k}", "delete {k} noreply", "incr {k} 5", "decr {k} 5",
    "incr {k} 1 noreply", "touch {k} 0", "touch {k} -1",
]
META = [
    "mg {k}{b}", "mg {k}{b} v f t s k c O7", "mg {k}{b} v q", "mg {k}{b} v T0", "mg {k}{b} v N30",
    "mg {k}{b} v R9000", "ms {k} 1{b} F3\r\nx", "ms {k} 1{b} q k\r\nx", "ms {k} 1{b} C99999999\r\nx",
    "ms {k} 1{b} I C1\r\nx", *(f"ms {{k}} 1{{b}} M{mode}\r\nx" for mode in "EAPRS"),
    "md {k}{b}", "md {k}{b} q", "md {k}{b} C99999999", "md {k}{b} I T30",
    "ma {k}{b} v", "ma {k}{b} v t MD D3", "ma {k}{b} v N0 J7", "ma {k}{b} v T0", "ma {k}{b} C99999999",
]
# How each kind of key ends, and whether it has to be sent as base64.
KINDS = [(b"", False), (b"\x01\xff" + b"k" * 238, False), (b" \0\r\n", True)]


def commands_on_stored_items():
    """Returns three streams: one that stores the items, the commands, and one that reads what is left."""
    stores, commands, reads = [b"ms first 0\r\n\r\n"], [], []  # no item has the token 1
    for ending, is_binary in KINDS:
        flag = " b" * is_binary
        for template in META if is_binary else TEXT + META + ["me {k}"] * (not ending):
            for is_stored in (True, False):
                key = b"k%d%s" % (len(commands), ending)
                key = (b64encode(key) if is_binary else key).decode("latin-1")
                stores += [f"ms {key} 2{flag} F42 T900\r\n50\r\n".encode("latin-1")] * is_stored
                commands.append(f"{template}\r\n".format(k=key, b=flag).encode("latin-1"))
                reads.append(f"mg {key}{flag} v f t\r\n".encode("latin-1"))
    return [b"".join(stream) for stream in (stores, commands, reads)]
