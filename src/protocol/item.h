/* An item read from one backend, to be stored on another. */
#pragma once

#include "protocol/reply.h"

struct item {
    struct bytes value;
    uint32_t flags;
    int32_t expiry; /* as a command would give it */
    uint64_t cas;
    bool has_binary_key;
    /*
     * It is stale, a lease, or about to expire, or memory ran out. It cannot be copied, and has no value
     * here.
     */
    bool is_uncopyable;
    /* Reading it won the right to refresh it, which one of the clients should have had. */
    bool took_lease;
};

/* Reads the VA that answers compose_fetch. Release the item with item_drop. */
void item_read(const struct reply *reply, struct item *item);

void item_drop(struct item *item);
