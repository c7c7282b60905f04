/*
 * With `copies`, or in a warm-up, several backends can have one key. Remembering the keys that were given
 * would take memory without bound, so a key is checked instead: the holders that were listed earlier are
 * asked whether they have it. If one cannot answer, the key may come twice.
 */
#include "route/dump_filter.h"

#include "protocol/metadump.h"
#include "protocol/record.h"
#include "route/background.h"
#include "route/dispatch.h"
#include "topology/holders.h"

struct dump_check {
    struct dump_filter *filter; /* NULL once it is abandoned */
    LIST_ENTRY(dump_check) siblings;
    size_t waits;
    bool is_found;
    size_t line_size;
    char line[];
};

/* Those from which a get could take the key: its owners, and those in warm-ups that still move keys. */
static void find_readable_holders(struct holders *holders, const struct pool *pool, struct backend *backend,
                                  struct slice key)
{
    holders->count = 0;
    if (pool->config->placement.kind == PLACEMENT_RANDOM) {
        holders->at[holders->count++] = backend; /* any may serve any key */
        return;
    }
    holders_add_owners(holders, pool->layout, key);
    for (size_t i = 0; i < pool->warmups.count; i++) {
        const struct layout *from = pool->warmups.at[i].from;
        if (warmups_are_moving_from(&pool->warmups, from->id))
            holders_add_owners(holders, from, key);
    }
}

static void keep_listed(struct holders *holders, const struct dump_plan *plan,
                        const struct dump_source *source)
{
    size_t count = 0;
    for (size_t i = 0; i < holders->count; i++) {
        if (holders->at[i] != source->backend && dump_plan_has_listed(plan, source, holders->at[i]))
            holders->at[count++] = holders->at[i];
    }
    holders->count = count;
}

static void end_wait(struct dump_check *check)
{
    if (--check->waits)
        return;
    struct dump_filter *filter = check->filter;
    if (filter) {
        if (!check->is_found)
            output_add(filter->output, (struct slice){ check->line, check->line_size });
        LIST_REMOVE(check, siblings);
        filter->check_count--;
        loop_defer(filter->loop, filter->on_checked);
    }
    heap_free(check, sizeof *check + check->line_size);
}

static void on_peeked(void *context, const struct outcome *outcome)
{
    struct dump_check *check = context;
    check->is_found |= outcome->reply.kind == REPLY_ME;
    end_wait(check);
}

static bool peek(struct dump_check *check, struct generation_ref *ref, const struct pool *pool,
                 struct backend *backend, struct slice key)
{
    struct background_request *request = background_request_new(ref, pool, key);
    if (request)
        compose_peek(&request->subrequest.command, request->key);
    if (!request || !command_is_complete(&request->subrequest.command)) {
        background_request_free(request);
        return false;
    }
    check->waits++;
    dispatch_untraced(ref, pool, backend, background_request_prepare(request, on_peeked, check));
    return true;
}

static bool start_check(struct dump_filter *filter, struct generation_ref *ref, const struct pool *pool,
                        const struct holders *others, const struct listed_key *key)
{
    struct dump_check *check = heap_alloc(sizeof *check + key->line.size);
    if (!check)
        return false;
    *check = (struct dump_check){ .filter = filter, .waits = 1, .line_size = key->line.size };
    memcpy(check->line, key->line.data, key->line.size);
    LIST_INSERT_HEAD(&filter->checks, check, siblings);
    filter->check_count++;
    bool is_sent = true;
    for (size_t i = 0; is_sent && i < others->count; i++)
        is_sent = peek(check, ref, pool, others->at[i], key->key);
    check->is_found |= !is_sent;
    end_wait(check);
    return is_sent;
}

bool dump_filter_take(struct dump_filter *filter, struct generation_ref *ref, const struct dump_plan *plan,
                      const struct dump_source *source, const struct listed_key *key)
{
    const struct pool *pool = plan->pools[source->pool];
    if (!metadump_selects(filter->classes, key->slab_class) || key_is_record(key->key) ||
        generation_routed_pool(ref->generation, plan->pools[0], key->key) != pool)
        return true;
    struct holders holders;
    find_readable_holders(&holders, pool, source->backend, key->key);
    if (!holders_include(&holders, source->backend) || journal_contains(&source->backend->journal, key->key))
        return true;
    keep_listed(&holders, plan, source);
    if (holders.count)
        return start_check(filter, ref, pool, &holders, key);
    output_add(filter->output, key->line);
    return true;
}

void dump_filter_abandon(struct dump_filter *filter)
{
    struct dump_check *check;
    LIST_FOREACH(check, &filter->checks, siblings)
        check->filter = NULL;
}
