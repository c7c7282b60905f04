/*
 * The notices of a pool with `discover`. Its proxies have no file to agree by, so they agree on the notice
 * with the highest rank. Each keeps its own schedule on the boards, even when no resize is under way, and
 * takes any that outranks it. A discovered member is named by its address, so a notice is enough to take
 * part.
 */
#pragma once

#include "monitor/coordination/private.h"

struct follower;

/* Returns NULL if memory runs out. */
struct follower *follower_new(struct coordinator *coordinator);

/* The notice of the pool's schedule. It has none until it has started. */
struct notice follower_notice_of(const struct pool *pool);

/* As notices_wish. */
struct notice follower_wish(const struct follower *follower, const struct notice *present);

/* Acts on the boards. Returns the time until it must be called again, or 0. */
micros follower_update(struct follower *follower);

/* Whether the pool may place keys elsewhere than the other proxies do. */
bool follower_is_behind(const struct follower *follower);

/* Forgets what it has seen, and gives up its fetch. */
void follower_reset(struct follower *follower);

/* It must have been reset. Accepts NULL. */
void follower_free(struct follower *follower);
