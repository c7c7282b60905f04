#include "route/location.h"

#include "protocol/record.h"
#include "route/copies.h"
#include "route/hints.h"
#include "route/records.h"
#include "topology/stand_in.h"

/* In the order of the stages. */
static enum location_reason check_key(const struct pool *pool, struct slice key)
{
    if (RECORDS_STAGE.applies(pool) && key_is_record(key))
        return LOCATION_RESERVED;
    if (pool->layout->count == 0)
        return LOCATION_NO_BACKENDS;
    if (HINTS_STAGE.applies(pool) && hints_key_has_moved_away(pool, key))
        return LOCATION_OUT_OF_DATE;
    return pool->config->placement.kind == PLACEMENT_RANDOM ? LOCATION_RANDOM : LOCATION_FOUND;
}

static void find_backends(struct location *location, struct slice key)
{
    const struct pool *pool = location->pool;
    if (COPIES_STAGE.applies(pool)) {
        location->backend = copies_first_asked(pool->layout, key, false);
        location->read = copies_first_asked(pool->layout, key, true);
    } else {
        location->backend = location->read = owner_or_stand_in(pool, key, SKIP_QUIETLY);
    }
    if (location->read && !backend_serves_key(location->read, key))
        location->read = NULL;
    location->is_stand_in = location->backend && !owners_include(&location->owners, location->backend);
}

static void find_holders(struct location *location, struct slice key)
{
    const struct pool *pool = location->pool;
    location->owners = layout_owners(pool->layout, key);
    holders_find_previous(&location->previous, pool, key, WARMUP_MOVING);
    location->is_moving = location->previous.count > 0;
    holders_find_previous(&location->previous, pool, key, WARMUP_DELETING);
    holders_find_next(&location->next, pool, key);
}

void location_find(struct location *location, const struct generation *generation, const struct pool *pool,
                   struct slice key)
{
    pool = generation_routed_pool(generation, pool, key);
    *location = (struct location){ pool, .reason = check_key(pool, key) };
    if (location->reason == LOCATION_FOUND)
        find_holders(location, key);
    /* A pool with no members yet treats every owner as down, so its failover pool serves. */
    if (location->reason == LOCATION_FOUND || location->reason == LOCATION_NO_BACKENDS)
        find_backends(location, key);
    if (location->backend)
        location->reason = LOCATION_FOUND;
    else if (location->reason == LOCATION_FOUND)
        location->reason = LOCATION_DOWN;
}
