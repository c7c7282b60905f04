/*
 * How a pool's file compares with those of the other proxies. Its coordinator writes this on the main thread,
 * and any thread reads it.
 *
 * Generations share one until a reload catches up with the others. The older ones then keep theirs as it was,
 * since their requests still place keys by the old file.
 */
#pragma once

#include "topology/layout.h"

/* Where this proxy's file stands beside a resize that others have given notice of. The worst is last. */
enum standing {
    STANDING_CURRENT,
    STANDING_BEHIND,   /* the file lacks a resize that is yet to come */
    STANDING_IMMINENT, /* the same, and a proxy whose clock is ahead may have begun it */
    STANDING_MISSED,   /* the others have the moving keys elsewhere */
};

/* Where the other proxies put keys, by their notice. It has names only, so its backends are ids. */
struct foreign_layout {
    struct placement *placement;
    unsigned copies;
    size_t count;
    atomic_size_t references;
    uint64_t ids[]; /* of each member, as hints name it */
};

struct standing_state {
    _Atomic enum standing value;
    atomic_size_t references;
    pthread_rwlock_t lock;          /* for `foreign`, which the main thread can read without it */
    struct foreign_layout *foreign; /* NULL if the file is current, or that layout could not be read */
};

/* Returns one with one reference and no foreign layout, or NULL. */
struct standing_state *standing_state_new(enum standing value);

/* From any thread. standing_state_release accepts NULL. */
struct standing_state *standing_state_hold(struct standing_state *standing);
void standing_state_release(struct standing_state *standing);

/* Slow. Returns one with one reference, or NULL. */
struct foreign_layout *foreign_layout_new(const struct description *description, const char *pool);

/* Both accept NULL. */
struct foreign_layout *foreign_layout_hold(struct foreign_layout *layout);
void foreign_layout_release(struct foreign_layout *layout);

/* Takes the layout, which may be NULL, and releases the one before. */
void standing_state_set_foreign(struct standing_state *standing, struct foreign_layout *layout);

/* How a key's owners in the foreign layout differ from those in this proxy's. */
struct foreign_owners {
    bool differ; /* true too if that layout is not known */
    size_t count;
    uint64_t ids[COPIES_MAX]; /* those that are not owners here */
};

/* For a pool whose standing is not current. */
struct foreign_owners standing_state_compare(struct standing_state *standing, const struct layout *own,
                                             struct slice key);
