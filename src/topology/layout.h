/*
 * A layout says which backends hold which keys. It is immutable, and shared by the generations that agree on
 * it.
 */
#pragma once

#include "backend/backend.h"

/*
 * A configuration that generations and layouts share. The count is the main thread's alone, as is a layout's.
 */
struct shared_config {
    size_t references;
    struct config *config;
};

/* Takes `config`, even if it returns NULL for lack of memory. */
struct shared_config *shared_config_new(struct config *config);
struct shared_config *shared_config_hold(struct shared_config *shared);
void shared_config_release(struct shared_config *shared);

struct layout {
    struct placement *placement;
    const struct pool_config
        *config; /* only its backends, members, placement and copies are sure to be current */
    struct shared_config *source;
    size_t references;
    atomic_size_t moves_running; /* that take keys from it, during a warm-up */
    size_t count;
    struct backend *backends[]; /* in the order of the file */
};

/* Holds each of `backends`, which has one for each of the config's. Returns NULL if memory runs out. */
struct layout *layout_new(struct shared_config *source, const struct pool_config *config,
                          struct backend *const *backends);
struct layout *layout_hold(struct layout *layout);

/* Accepts NULL. */
void layout_release(struct layout *layout);

/* Whether layout_new would make the same layout of these. */
bool layout_matches(const struct layout *layout, const struct pool_config *config,
                    struct backend *const *backends);

static inline struct backend *layout_owner(const struct layout *layout, struct slice key)
{
    return layout->backends[placement_owner(layout->placement, key)];
}

/* Whether the server is one of the key's holders, under this address or another. */
bool layout_has_holder(const struct layout *layout, struct slice key, struct backend *server);

/* Lists the backends that hold the key's copies, the first one first. Returns how many. */
size_t layout_owners(const struct layout *layout, struct slice key, struct backend *owners[COPIES_MAX]);
