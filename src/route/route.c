#include "route/route.h"

#include "link/link.h"
#include "link/listing.h"
#include "protocol/record.h"
#include "route/barrier.h"
#include "route/copies.h"
#include "route/dispatch.h"
#include "route/failover.h"
#include "route/hints.h"
#include "route/next_owners.h"
#include "route/prefix.h"
#include "route/random.h"
#include "route/records.h"
#include "route/turns.h"
#include "route/warmup.h"

/* Every stage, in the order in which requests pass them. */
static const struct stage *const STAGES[] = {
    &PREFIX_STAGE,      /* picks the pool */
    &BARRIER_STAGE,     /* waits for older generations */
    &RECORDS_STAGE,     /* keeps clients off chashd's own keys */
    &HINTS_STAGE,       /* tells other proxies of a write that missed a backend */
    &NEXT_OWNERS_STAGE, /* deletes where other proxies may put the key */
    &TURNS_STAGE,       /* reads without a lock, and keeps the order */
    &WARMUP_STAGE,      /* moves the key to its owners */
    &COPIES_STAGE,      /* sends to several owners */
    &FAILOVER_STAGE,    /* replaces an owner that is down */
    &RANDOM_STAGE,      /* the same, where keys have no fixed owner */
    &DISPATCH_STAGE,    /* sends to the owner */
};

_Static_assert(COUNT_OF(STAGES) <= CHAIN_STAGES_MAX, "raise CHAIN_STAGES_MAX");
_Static_assert((int)ROUTE_BATCH_MAX <= (int)KEY_PLACES_MAX, "a batch is placed at once");

static void build_chain(struct pool *pool)
{
    struct chain chain = { .is_direct = true };
    size_t count = 0;
    for (size_t i = 0; i < COUNT_OF(STAGES); i++) {
        const struct stage *stage = STAGES[i];
        if (stage->applies && !stage->applies(pool))
            continue;
        chain.stages[count++] = stage;
        chain.takes_turns |= stage == &TURNS_STAGE && chain.is_direct;
        chain.is_direct &= stage->only_if_owner_is_down || stage->passes_most_reads ||
                           stage == &BARRIER_STAGE || stage == &DISPATCH_STAGE;
        chain.is_guarded |= stage->passes_most_reads || stage == &BARRIER_STAGE;
        chain.guards_writes |= stage->passes_most_reads;
        chain.copies_items |= stage->copies_items;
    }
    for (size_t i = 0; i < pool->layout->count; i++)
        chain.lock_scope += pool->layout->backends[i]->address_hash;
    pool->chain = chain;
}

void route_build_chains(struct generation *generation)
{
    for (size_t i = 0; i < generation->config->pool_count; i++)
        build_chain(&generation->pools[i]);
}

/* `owner` is NULL if it has not been looked up. */
OUT_OF_LINE static void send_along_chain(struct generation_ref *ref, const struct pool *pool,
                                         struct backend *owner, struct request *request)
{
    struct route route = route_from(ref, pool);
    route.owner = owner;
    route_next(&route, request);
}

static bool is_ordinary_read(const struct generation_ref *ref, const struct pool *pool,
                             const struct command *command)
{
    return !command->writes && !key_is_record(command->key) && hints_pass_reads(ref, pool);
}

/* Whether the stages that guard the chain have nothing to do for the command. */
ALWAYS_INLINE static bool passes_guards(const struct generation_ref *ref, const struct pool *pool,
                                        const struct command *command)
{
    if (!pool->chain.is_guarded)
        return true;
    if (pool->awaits_older && !pool_ref_of(ref, pool)->older_have_drained)
        return false;
    return !pool->chain.guards_writes || is_ordinary_read(ref, pool, command);
}

/* The fast path. In a direct chain, only the last stage would do anything for an owner that is up. */
ALWAYS_INLINE static void send_directly(struct generation_ref *ref, const struct pool *pool,
                                        struct backend *owner, struct request *request)
{
    if (backend_is_up(owner) && passes_guards(ref, pool, request->command))
        dispatch_untraced(ref, pool, owner, request);
    else
        send_along_chain(ref, pool, owner, request);
}

OUT_OF_LINE static void send_indirectly(struct generation_ref *ref, const struct pool *pool,
                                        struct request *request)
{
    if (!pool->chain.takes_turns || !passes_guards(ref, pool, request->command)) {
        send_along_chain(ref, pool, NULL, request);
        return;
    }
    struct key_place place;
    key_place_find(pool, request->command, &place);
    turns_send(ref, pool, &place, request);
}

OUT_OF_LINE static void send_each_indirectly(struct generation_ref *ref, const struct pool *pool,
                                             struct request *const *requests, const struct slice *keys,
                                             const uint32_t *hashes, size_t count)
{
    struct key_place places[KEY_PLACES_MAX];
    bool takes_turns = pool->chain.takes_turns;
    if (takes_turns) {
        key_places_find(pool, keys, hashes, count, places);
        turns_prefetch(pool_ref_of(ref, pool), places, count);
    }
    for (size_t i = 0; i < count; i++) {
        if (takes_turns && passes_guards(ref, pool, requests[i]->command))
            turns_send(ref, pool, &places[i], requests[i]);
        else
            send_along_chain(ref, pool, NULL, requests[i]);
    }
}

void route_send(struct generation_ref *ref, const struct pool *pool, struct request *request)
{
    const struct command *command = request->command;
    if (pool->chain.is_direct)
        send_directly(ref, pool,
                      layout_owner_of_hashed(pool->layout, command->key, command_key_hash(command)), request);
    else
        send_indirectly(ref, pool, request);
}

void route_send_traced(struct generation_ref *ref, const struct pool *pool, struct request *request,
                       struct trace *trace)
{
    struct route route = route_from(ref, pool);
    route.trace = trace;
    route_next(&route, request);
}

void route_send_each(struct generation_ref *ref, const struct pool *pool, struct request *const *requests,
                     const struct slice *keys, const uint32_t *hashes, size_t count)
{
    link_prefetch_gets(hashes, count);
    if (!pool->chain.is_direct) {
        send_each_indirectly(ref, pool, requests, keys, hashes, count);
        return;
    }
    size_t owners[ROUTE_BATCH_MAX];
    placement_owner_of_each(pool->layout->placement, keys, hashes, count, owners);
    for (size_t i = 0; i < count; i++)
        send_directly(ref, pool, pool->layout->backends[owners[i]], requests[i]);
}

void route_abandon(struct loop *loop, const struct pool *pool)
{
    for (size_t i = 0; i < pool->backend_count; i++)
        link_abandon(loop, pool->backends[i].backend);
}

void route_abandon_all(const struct generation_refs *refs)
{
    for (const struct generation_ref *ref = refs->oldest; ref; ref = ref->newer) {
        for (size_t i = 0; i < ref->generation->config->pool_count; i++)
            route_abandon(ref->loop, &ref->generation->pools[i]);
    }
    listings_abandon(refs->loop);
}

bool route_thread_has_drained(const struct generation_refs *refs, struct task *wakeup)
{
    return refs->is_stopping && !generation_refs_have_users(refs) && !listings_are_finishing(wakeup);
}
