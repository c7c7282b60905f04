/*
 * Barriers make a request wait until it is safe to copy its item from one backend to another. A copy is a
 * read and then a write, and would undo whatever happened to the item in between. The key lock keeps out this
 * generation's requests for the key. It cannot keep out the requests of older generations, or a flush_all, so
 * there is a barrier for each of those.
 */
#pragma once

#include "route/key_lock.h"
#include "route/stage.h"

enum barrier {
    /*
     * Requests of older generations may still go to the key's previous owners. This waits until those that
     * concern the pool have ended.
     */
    BARRIER_OLDER_GENERATIONS = 1,
    /*
     * A flush_all concerns every key. Each worker has a flush lock for the pool: the request shares its own
     * worker's until it ends, and a flush takes all of them exclusively.
     */
    BARRIER_FLUSH = 2,
};

/*
 * Hands the request to `next` once it has passed `barriers`, a set of the above. Those that the route has
 * passed already are skipped. Fails the request if memory runs out.
 */
void barrier_pass(const struct route *route, struct request *request, unsigned barriers, stage_handler *next);

/* Asks for the pool's flush lock of the worker with that loop index. Returns false if memory runs out. */
bool barrier_acquire_flush_lock(struct key_lock *lock, const struct pool *pool, unsigned worker);

/* One hold on a worker's flush lock, which many of its requests share. Start it as { 0 }. */
struct flush_hold {
    struct key_lock lock;
    size_t users;
};

/*
 * Passes BARRIER_FLUSH on the spot, and returns true, unless a flush_all is under way. It is for a request
 * that has passed the other barrier, and can overtake none for its key. That request leaves the hold when it
 * ends.
 */
bool flush_hold_join(struct flush_hold *hold, const struct pool *pool, unsigned worker);
void flush_hold_leave(struct flush_hold *hold);

/* Puts every request of a pool with `awaits_older` behind BARRIER_OLDER_GENERATIONS. */
extern const struct stage BARRIER_STAGE;
