/*
 * The commands that chashd sends on its own account. Each function but compose_miss fills in `command`, to be
 * released with command_drop; `key` must outlive it. If memory runs out the command has no message, and
 * sending it fails.
 */
#pragma once

#include "protocol/item.h"

enum store_mode { STORE_ALWAYS = 'S', STORE_IF_ABSENT = 'E', STORE_APPEND = 'A' };

/* Asks for all that a copy of the item needs, without counting as a use of it. */
void compose_fetch(struct command *command, struct slice key);

/* The same, but it is a use, and sets the expiry. The CAS token stays. */
void compose_touch_and_fetch(struct command *command, struct slice key, int32_t expiry);

/* Asks whether the item exists, with no effect on it at all. */
void compose_peek(struct command *command, struct slice key);

/*
 * Asks for the item's CAS token and time to live, without counting as a use of it. A peek has both too, but
 * 1.6.18 gives the same time there for an item's last second as for one that never expires.
 */
void compose_summary(struct command *command, struct slice key);

/* Asks for the item's client flags and CAS token. It counts as a use, which keeps the item from eviction. */
void compose_flags_and_token(struct command *command, struct slice key);

/* The reply's c flag has the new token. */
void compose_store(struct command *command, struct slice key, const struct item *item, enum store_mode mode);
void compose_store_if_unchanged(struct command *command, struct slice key, const struct item *item,
                                uint64_t cas);

void compose_delete(struct command *command, struct slice key);
void compose_delete_if_unchanged(struct command *command, struct slice key, uint64_t cas);

/* Marks a stale item stale again, so that its next reader wins the right to refresh it. */
void compose_return_lease(struct command *command, struct slice key);

void compose_flush(struct command *command, int32_t delay);
/* `group` is the word after "stats", or empty. */
void compose_stats(struct command *command, struct slice group);

/* The same write as `original`, but leaving no item that lives longer than `seconds`. */
void compose_short_lived(struct command *command, const struct command *original, int32_t seconds);

/* Writes the EN with which memcached would answer this mg or me. Returns its size. */
size_t compose_miss(const struct command *command, char out[BACKEND_LINE_MAX]);
