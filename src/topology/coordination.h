/* What a pool's coordinator tells the other threads. It writes this on the main thread. */
#pragma once

#include <stdatomic.h>
#include <stdint.h>

struct coordination {
    atomic_bool has_read_boards; /* or has waited long enough for them */
    _Atomic uint64_t hints_waiting, hints_unstored;
};
