#include "report/pool_health.h"

#include "config/routes.h"
#include "report/discovery_stats.h"
#include "report/stat_lines.h"

struct search {
    const struct generation *generation;
    struct target_pools *targets;
    bool is_listed[CONFIG_POOLS_MAX];
};

static void list_once(struct search *search, size_t pool)
{
    if (search->is_listed[pool])
        return;
    search->is_listed[pool] = true;
    search->targets->at[search->targets->count++] = &search->generation->pools[pool];
}

static void list_next_pools(struct search *search, const struct pool_config *pool)
{
    for (size_t edge = 0, target; (target = routes_target(pool, edge)) != NO_POOL; edge++)
        list_once(search, target);
}

void target_pools_find(const struct generation *generation, const struct pool *pool,
                       struct target_pools *targets)
{
    struct search search = { .generation = generation, .targets = targets };
    targets->count = 0;
    list_next_pools(&search, pool->config);
    for (size_t i = 0; i < targets->count; i++)
        list_next_pools(&search, targets->at[i]->config);
}

static bool is_ok(const struct health *health)
{
    return health->up && !health->down && !health->absent && !health->has_missed_resize &&
           !health->failing_target;
}

static struct health own_health(const struct pool *pool, size_t up)
{
    size_t missing = pool->layout->count - up, absent = backends_absent(pool);
    absent = MIN(absent, missing);
    return (struct health){ pool, up, missing - absent, absent,
                            .has_missed_resize = pool->standing->value == STANDING_MISSED };
}

struct health health_of(const struct pool *pool, size_t up, const struct target_pools *targets)
{
    struct health health = own_health(pool, up);
    for (size_t i = 0; targets && i < targets->count && !health.failing_target; i++) {
        const struct health target = own_health(targets->at[i], pool_backends_up(targets->at[i]));
        if (!is_ok(&target))
            health.failing_target = target.pool;
    }
    return health;
}

const char *health_word(const struct health *health)
{
    if (health->up == 0)
        return "down";
    return is_ok(health) ? "ok" : "degraded";
}

static bool has_only_failing_backends(const struct pool *pool)
{
    for (size_t i = 0; i < pool->backend_count; i++) {
        if (backend_is_up(pool->backends[i].backend))
            return false;
    }
    return pool->backend_count > 0;
}

/* A pool that has an answer and no backends yet is reading the other proxies' notice, or is being built. */
static void add_why_empty(struct text *text, const struct pool *pool)
{
    const struct discovery_report report = discovery_report_of(&pool->state->discovery);
    if (pool->membership.listed || (report.lookups && !*report.problem)) {
        text_add(text, has_only_failing_backends(pool) ? SLICE("no_backend_reachable") : SLICE("starting"));
        return;
    }
    text_add(text, SLICE("no_dns_answer:"));
    stat_add_phrase(text, report.lookups ? discovery_cause(&report) : "the first lookup has not ended");
}

void health_add_reason(struct text *text, const struct health *health)
{
    const struct {
        bool holds;
        const char *word;
    } causes[] = {
        { is_ok(health), "none" },
        { health->down > 0, "backends_down" },
        { health->absent > 0, "backends_absent" },
        { health->has_missed_resize, "missed_resize" },
        { health->failing_target != NULL, "target_pool:" },
    };
    if (health->pool->layout->count == 0) {
        add_why_empty(text, health->pool);
        return;
    }
    for (size_t i = 0, added = 0; i < COUNT_OF(causes); i++) {
        if (causes[i].holds)
            text_printf(text, "%s%s", added++ ? "," : "", causes[i].word);
    }
    if (health->failing_target)
        text_add_escaped(text, slice_of(health->failing_target->config->name), ESCAPE_WORD);
}
