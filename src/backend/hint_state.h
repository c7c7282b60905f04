/* What a backend's monitor and its pool's coordinator tell each other. Only a pool with `coordinate` uses it.
 */
#pragma once

#include <stdatomic.h>

#include "base/clock.h"

struct peer_backend;

struct hint_state {
    atomic_uint boards; /* how many witnesses' boards list hints for it */
};
