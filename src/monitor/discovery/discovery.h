/*
 * One pool's `discover`: it looks the name up at each interval, and gives the answers to a planner. On the
 * main thread; the lookups run on the resolver's.
 */
#pragma once

#include "topology/topology.h"

struct discovery;

/* `on_change` is deferred whenever the pool needs a new generation. Returns NULL if memory runs out. */
struct discovery *discovery_new(struct loop *loop, struct task *on_change, struct pool_state *state);

/* Call it with each new generation's config and pool, which must look up the same name as the one before. */
void discovery_follow(struct discovery *discovery, struct config *config, const struct pool *pool);

/* Whether the pool looks up the same name. */
bool discovery_is_for(const struct discovery *discovery, const struct pool *pool);

/* The latest. It lasts until the loop runs again. */
const struct membership *discovery_membership(const struct discovery *discovery);

/* It is freed once its lookup has ended. */
void discovery_close(struct discovery *discovery);

/* The rest is for the pool's coordinator. */

/* What it knows of the other proxies' schedule. */
enum boards {
    BOARDS_UNREAD,      /* it is reading them, or fetching the members of a notice */
    BOARDS_UNREACHABLE, /* it has tried them all in vain */
    BOARDS_READ,        /* none has a notice that it has yet to follow */
};

/* `boards` is about the backends of the membership with that version. */
void discovery_note_boards(struct discovery *discovery, enum boards boards, uint64_t version);

/* See planner_follow. */
void discovery_follow_schedule(struct discovery *discovery, const struct schedule *schedule);

/* Whether the current generation may place keys elsewhere than the other proxies do. */
bool discovery_is_catching_up(const struct discovery *discovery);
