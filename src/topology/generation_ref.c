#include "topology/generation_ref.h"

#include "topology/pool_drain.h"

static void adopt_current(struct generation_refs *refs)
{
    struct generation *generation = topology_hold_current(refs->topology);
    struct generation_ref *ref = &generation->refs[refs->loop->index];
    ref->list = refs;
    *(refs->current ? &refs->current->newer : &refs->oldest) = ref;
    refs->current = ref;
    refs->current_serial = generation->serial;
}

static void drop_oldest(struct generation_refs *refs)
{
    struct generation_ref *ref = refs->oldest;
    ASSERT(ref->users == 0);
    refs->oldest = ref->newer;
    generation_release(ref->generation);
}

/* The other workers may be waiting for this one to leave a generation. */
static void publish_oldest_serial(struct generation_refs *refs, uint64_t serial)
{
    if (atomic_exchange(&refs->topology->oldest_serials[refs->loop->index], serial) != serial)
        runtime_wake_routing_threads(refs->topology->runtime);
}

static void run_waiting_if_drained(struct generation_ref *ref)
{
    const struct generation *generation = ref->generation;
    for (size_t i = 0; ref->pools_undrained && i < generation->config->pool_count; i++) {
        struct pool_ref *pool_ref = &ref->pools[i];
        if (pool_ref->older_have_drained ||
            !pool_has_drained(ref->list->topology, generation, &generation->pools[i]))
            continue;
        pool_ref->older_have_drained = true;
        ref->pools_undrained--;
        for (struct task *task; (task = TAILQ_FIRST(&pool_ref->waiting));) {
            TAILQ_REMOVE(&pool_ref->waiting, task, queue);
            task->run(task);
        }
    }
}

void generation_refs_update(struct generation_refs *refs)
{
    if (refs->current_serial != refs->topology->current_serial)
        adopt_current(refs);
    while (refs->oldest != refs->current && refs->oldest->users == 0)
        drop_oldest(refs);
    publish_oldest_serial(refs, refs->oldest->generation->serial);
    pool_drain_publish(refs->oldest);
    for (struct generation_ref *ref = refs->oldest; ref; ref = ref->newer)
        run_waiting_if_drained(ref);
}

bool generation_refs_have_users(const struct generation_refs *refs)
{
    const struct generation_ref *ref = refs->oldest;
    while (ref && ref->users == 0)
        ref = ref->newer;
    return ref;
}

void generation_refs_drop_all(struct generation_refs *refs)
{
    while (refs->oldest)
        drop_oldest(refs);
    refs->current = NULL;
    publish_oldest_serial(refs, UINT64_MAX);
}

void pool_ref_await_older(struct pool_ref *pool_ref, struct task *task)
{
    if (pool_ref->older_have_drained)
        task->run(task);
    else
        TAILQ_INSERT_TAIL(&pool_ref->waiting, task, queue);
}
