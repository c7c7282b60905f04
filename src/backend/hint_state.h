/* What a backend has because its pool has `coordinate`. It is all 0 otherwise. */
#pragma once

#include <stdatomic.h>

#include "base/clock.h"

struct hint_state {
    _Atomic uint64_t id; /* by which hints name it */
    atomic_uint boards;  /* how many witnesses' boards list it */

    /* For the main thread alone. */
    struct witness *witness; /* opaque here; its pool's coordinator sets it */
    micros answers_since;    /* by its monitor: the start of a run of good probes that is long enough, or 0 */
    micros reconnected_at; /* when it last took a new connection for probes or ceased to be held down, or 0 */
};
