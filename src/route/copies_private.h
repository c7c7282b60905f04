/* What the files of the copies stage share. Start with copies.c. */
#pragma once

#include "link/subrequest.h"
#include "route/key_lock.h"
#include "route/stage.h"

struct copy {
    struct subrequest subrequest;
    struct copies_request *parent;
    struct backend *backend;
    bool is_excluded; /* from the rest of this request, since it is down or has failed */
    uint64_t token;   /* the CAS token that copies_verify expects there, or 0 */
};

/* One request, and the copies of its key. */
struct copies_request {
    struct request *original;
    struct route route;
    struct key_lock lock;
    struct copy *decider;
    bool is_filled;         /* the decider has the item if any copy does */
    bool has_left_zone;     /* a copy in another zone has been asked */
    bool has_crossed;       /* with another proxy's write; see copies_verify.c */
    bool touch_has_filled;  /* another copy, with `item` */
    bool may_have_spread;   /* `item` is old, and others may have copied it; see take_back.c */
    unsigned deletes_due;   /* how many more times the key is to be deleted on the copies */
    unsigned delete_rounds; /* how many times it has been */
    struct copy *spared;    /* by those deletes, or NULL */
    struct item item;
    struct copy *fill_source; /* of `item`, if the decider is filled with it */
    uint64_t fill_cas;        /* the token that it got there */
    struct outcome answer;    /* the best so far; holds its bytes */
    struct fanout fanout;
    struct copy *end;
    struct copy list[]; /* in the order in which they may decide */
};

static inline struct copy *copy_of(struct subrequest *subrequest)
{
    return CONTAINER_OF(subrequest, struct copy, subrequest);
}

static inline struct slice copies_key(const struct copies_request *copies)
{
    return copies->original->command->key;
}

static inline bool copies_is_write(const struct copies_request *copies)
{
    return copies->original->command->writes;
}

static inline bool copies_span_zones(const struct copies_request *copies)
{
    return copies->route.pool->layout->spans_zones;
}

static inline bool copy_is_journaled(const struct copy *copy)
{
    return journal_contains(&copy->backend->journal, copies_key(copy->parent));
}

static inline bool copy_may_be_filled(const struct copy *copy)
{
    return !resize_may_be_taking(&copy->parent->route.pool->resize, copies_key(copy->parent), copy->backend);
}

/* The best of the copies that have been considered, in their order. Start it as { key }. */
struct decider_choice {
    struct slice key;
    size_t index;
    bool has_any;
    bool is_final; /* no more are to be considered */
};

/* A copy with the key journaled decides only if no other can. dispatch_to then treats it as empty. */
static inline void decider_consider(struct decider_choice *choice, struct backend *backend, size_t index)
{
    choice->is_final = !journal_contains(&backend->journal, choice->key);
    if (choice->is_final || !choice->has_any)
        choice->index = index;
    choice->has_any = true;
}

/* copies.c */

/* Sends the command that is in the copy's subrequest: alone, or as one of the request's fan-out. */
void copy_send(struct copy *copy, subrequest_handler *on_end);
void copy_send_in_fanout(struct copy *copy, subrequest_handler *on_end);

/* Leaves the copy out of the rest of this request, and journals the key there if the request writes. */
void copy_exclude(struct copy *copy);

/* The same for a copy that may have been left with an old value, whatever the request is. */
void copy_lose_track(struct copy *copy);

void copies_keep_answer(struct copies_request *copies, const struct outcome *outcome);

/* Ends the request, and frees `copies`. */
void copies_finish(struct copies_request *copies, const struct outcome *outcome);

/* copies_decide.c */

/* Has the best copy that is left answer the request. */
void copies_decide(struct copies_request *copies);

/* The same at the start of a read that has asked one copy without the lock, and may not need to ask it again.
 */
void copies_decide_after(struct copies_request *copies, const struct first_try *tried);

/* The same once the decider has the item if any copy does. */
void copies_ask_filled_decider(struct copies_request *copies);

/* copies_check.c */

/* For a decider that has just been filled. Takes the item back if its source has changed, and goes on. */
void copies_check_fill(struct copies_request *copies);

/* copies_replicate.c */

/* Sends a write that needs no decider to every copy, and finishes with the best reply. */
void copies_replicate_command(struct copies_request *copies);

/* copies_result.c */

/* Makes the others agree with the decider, which has applied a write, and finishes with the kept answer. */
void copies_replicate_result(struct copies_request *copies);

/* copies_delete.c */

/* Deletes the key on one copy, in the request's fan-out. */
void copy_delete(struct copy *copy, subrequest_handler *on_end);

/* The end of a store or a delete on one copy. One that has refused it loses the key. */
void copy_on_updated(struct subrequest *subrequest, const struct outcome *outcome);

/* For a write that has removed the item: other proxies may make it necessary to delete once more. */
void copies_delete_again_if_shared(struct copies_request *copies);

/* The end of the request's fan-out. Does the deletes that are due, and finishes with the kept answer. */
void copies_on_replicated(struct fanout *fanout);

/* Deletes the key on the others, and finishes with the kept answer. */
void copies_keep_only_decider(struct copies_request *copies);

/* copies_verify.c */

/* Looks for another proxy's write to the copies that have a `token`, and finishes with the kept answer. */
void copies_verify(struct copies_request *copies);
