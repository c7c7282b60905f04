/* One pool's part in `coordinate`. private.h explains it. On the main thread. */
#pragma once

#include "topology/topology.h"

struct coordinator;

/* What the coordinators of a process share. */
struct directory {
    struct topology *topology;
    struct keymap witnesses; /* of all of them, by id; a hint can name a backend of the failover pool */
    struct task *on_change;  /* deferred whenever one that is draining may have become idle */
};

/* It does nothing until coordinator_follow. Returns NULL if memory runs out. */
struct coordinator *coordinator_new(struct directory *directory, const struct pool *pool);

/*
 * Call it with the pool of each new generation, which must last until the next call. Returns false if memory
 * runs out, and must then be called again.
 */
bool coordinator_follow(struct coordinator *coordinator, const struct pool *pool);

/* Returns the coordinator of the backend with that id, or NULL. */
struct coordinator *directory_find(const struct directory *directory, uint64_t target);

/* Takes the hint. */
void coordinator_add_hint(struct coordinator *coordinator, struct queued_hint *hint);

/* For a process that is stopping: it stores what hints it can, and starts no delivery. */
void coordinator_drain(struct coordinator *coordinator);

bool coordinator_is_idle(const struct coordinator *coordinator);

/* Lets the requests that wait for it go on. */
void coordinator_end_waits(struct coordinator *coordinator);

/* It is freed once its requests have ended. */
void coordinator_close(struct coordinator *coordinator);
