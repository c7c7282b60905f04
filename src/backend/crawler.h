/* What this process knows of a backend's LRU crawler, which runs one crawl at a time. See link/listing.h. */
#pragma once

#include <stdatomic.h>
#include <stdbool.h>
#include <stdint.h>

/* Start it as { 0 }. */
struct crawler {
    atomic_bool is_claimed; /* by a listing */

    /* For the listing that has the claim. */
    bool was_running; /* a crawl that was not ours, at the last look */
    uint64_t starts;  /* lru_crawler_starts at that look */
};
