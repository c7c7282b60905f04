/* Keeps a discovery for each pool of the current generation that has `discover`. On the main thread. */
#pragma once

#include "base/keymap.h"
#include "topology/topology.h"

struct discoveries {
    struct topology *topology;
    struct task *on_change;
    struct keymap by_state; /* from the pointer to a pool's state */
    struct event *retry;
};

/*
 * `on_change` is deferred whenever a pool needs a new generation. Returns false if memory runs out. Call
 * discoveries_destroy either way.
 */
bool discoveries_init(struct discoveries *all, struct topology *topology, struct task *on_change);

/* Accepts { 0 }. */
void discoveries_destroy(struct discoveries *all);

/* Call it as soon as a generation is published. */
void discoveries_follow(struct discoveries *all);

/* Whether some pool needs a new generation. */
bool discoveries_are_pending(const struct discoveries *all);

/* The latest membership of each of a generation's pools, for generation_build. NULL if memory runs out. */
struct membership *discoveries_copy_memberships(const struct generation *current);

/* Accepts NULL. */
void discoveries_free_memberships(struct membership *memberships, const struct generation *current);
