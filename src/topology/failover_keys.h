/*
 * A pool's loans: the keys that were written to a stand-in while their owner was down. Once a stand-in stops
 * serving a key, later writes pass it by, so the loan is recalled: the key enters the stand-in's journal, and
 * the next outage cannot bring its copy back. Safe from any thread.
 */
#pragma once

#include "backend/backend.h"

struct pool;

struct loans {
    pthread_mutex_t lock;
    struct keymap holders; /* each key's stand-in, held */
};

void loans_init(struct loans *loans);

/* Recalls every loan. */
void loans_destroy(struct loans *loans);

/* Notes a write that has ended on a stand-in, and recalls it at once if that no longer serves the key. */
void loans_add(const struct pool *pool, struct slice key, struct backend *stand_in);

/*
 * Recalls the loans whose stand-in no longer serves the key. Call it after a backend comes up, and after a
 * reload.
 */
void loans_review(const struct pool *pool);
