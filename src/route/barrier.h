/*
 * A route that copies an item from one backend to another could undo what happens in between. Sheltered, it
 * runs only while no flush_all does: it shares its worker's flush turn, and a flush takes every worker's.
 */
#pragma once

#include "route/key_lock.h"
#include "route/route.h"

enum shelter {
    SHELTER_FROM_FLUSH = 1,
    SHELTER_FROM_OLD_GENERATIONS = 2, /* whose requests still go to the previous holders */
    SHELTER_FROM_BOTH = SHELTER_FROM_FLUSH | SHELTER_FROM_OLD_GENERATIONS,
};

/* Hands the request to `next` when that is safe. */
void shelter_send(struct generation_ref *ref, const struct pool *pool, struct request *request,
                  enum shelter shelter, route *next);

/* Asks for one worker's flush turn. */
bool shelter_ask_flush_turn(struct turn *turn, unsigned worker_index);
