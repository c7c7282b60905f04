"""The keys of the records that proxies leave for each other."""

import ctypes
import ctypes.util

murmurhash = ctypes.CDLL(ctypes.util.find_library("murmurhash"))


def fingerprint_of(text):
    data, result = text.encode(), (ctypes.c_uint64 * 2)()
    murmurhash.lmmh_x64_128(data, len(data), 0, result)
    return result[0]


def id_of(text):
    return f"{fingerprint_of(text) | 1:016x}"


def board_key(pool):
    return f"chashd:1:board:{id_of(pool)}"


def target_id(backend, pool="main"):
    return id_of(f"{id_of(pool)}{fingerprint_of(backend):016x}")


def claim_key(backend, pool="main"):
    return f"chashd:1:claim:{target_id(backend, pool)}"
