/*
 * Reads share the key's turn and a write has it alone. One copy, the decider, answers; it is the first that
 * is up and not in doubt, and the next takes over if it fails.
 *
 *   set, delete    spread to all
 *   a read         ask ----------------------------------------------------> answer
 *                    '- miss -> fetch from a later copy -> fill -> ask ----> answer
 *   other writes   peek -> ask -> read back -> spread the result to the rest -> answer
 *                    '- miss -> fetch from a later copy -> fill -> ask ...
 */
#pragma once

#include "link/subrequest.h"
#include "route/key_lock.h"
#include "route/route.h"

struct copy {
    struct errand errand;
    struct copies *all;
    struct backend *backend;
    bool is_lost; /* down, or it has failed this request */
};

/* One request, and the copies of its key. */
struct copies {
    struct request *original;
    struct generation_ref *ref;
    const struct pool *pool;
    struct turn turn;
    struct copy *decider;
    bool is_filled; /* the decider has the item if any copy does */
    struct item item;
    struct outcome answer; /* holds its bytes */
    size_t unfinished;
    struct copy *end;
    struct copy list[COPIES_MAX];
};

typedef void copy_handler(struct request *request, const struct outcome *outcome);

static inline struct slice copies_key(const struct copies *all)
{
    return all->original->command->key;
}

static inline bool copies_write(const struct copies *all)
{
    return all->original->command->writes;
}

/* copies.c */

/* Sends the command that has been composed in the copy's errand. */
void copy_send(struct copy *copy, copy_handler *on_end);
void copy_send_original(struct copy *copy, copy_handler *on_end);

/* Leaves the copy out of the rest of this request, and journals the key there if the request writes. */
void copy_lose(struct copy *copy);

void copies_keep_answer(struct copies *all, const struct outcome *outcome);

/* Ends the request, and frees `all`. */
void copies_finish(struct copies *all, const struct outcome *outcome);

/* copies_decide.c */

/* Has the best copy that is left answer the request. */
void copies_decide(struct copies *all);

/* copies_spread.c */

/* Sends a write that needs no decider to every copy, and finishes with the best reply. */
void copies_spread_original(struct copies *all);

/* Makes the others agree with the decider, which has applied a write, and finishes with the kept answer. */
void copies_spread_result(struct copies *all);
