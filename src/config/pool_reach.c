#include "config/pool_reach.h"

#include "config/routes.h"

void pool_reach_add(struct pool_reach *reach, size_t from, size_t to)
{
    reach->rows[from][to / 64] |= (uint64_t)1 << to % 64;
}

bool pool_reach_has(const struct pool_reach *reach, size_t from, size_t to)
{
    return reach->rows[from][to / 64] >> to % 64 & 1;
}

void pool_reach_add_targets(struct pool_reach *reach, size_t from, const struct pool_config *pool)
{
    for (size_t edge = 0, target; (target = routes_target(pool, edge)) != NO_POOL; edge++)
        pool_reach_add(reach, from, target);
}

static void join_through(struct pool_reach *reach, size_t pool_count, size_t middle)
{
    for (size_t from = 0; from < pool_count; from++) {
        if (!pool_reach_has(reach, from, middle))
            continue;
        for (size_t i = 0; i < REACH_WORDS; i++)
            reach->rows[from][i] |= reach->rows[middle][i];
    }
}

/* Warshall's algorithm. Most pools lead nowhere, and no path passes through those. */
void pool_reach_join(struct pool_reach *reach, size_t pool_count)
{
    static const uint64_t NOWHERE[REACH_WORDS];
    for (size_t middle = 0; middle < pool_count; middle++) {
        if (memcmp(reach->rows[middle], NOWHERE, sizeof NOWHERE) != 0)
            join_through(reach, pool_count, middle);
    }
}
