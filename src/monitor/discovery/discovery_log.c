#include "monitor/discovery/discovery_log.h"

#include "base/fingerprint.h"

/* Of the backends that one answer adds or drops. */
enum { NAMES_MAX = 5 };

/* Lists the members of `set` that `other` lacks. Returns how many there are. */
static size_t list_difference(const struct member_set *set, const struct member_set *other,
                              struct text *names)
{
    size_t count = 0;
    for (size_t i = 0; i < set->list.count; i++) {
        if (!member_set_has(other, set->list.at[i].name) && ++count <= NAMES_MAX)
            text_printf(names, "%s%s", count > 1 ? ", " : "", set->list.at[i].name);
    }
    if (count > NAMES_MAX)
        text_printf(names, " and %zu more", count - NAMES_MAX);
    return count;
}

static void log_difference(const struct pool_config *pool, const struct member_set *before,
                           const struct member_set *after)
{
    struct text added = { 0 }, dropped = { 0 };
    if (list_difference(after, before, &added))
        log_info("pool %s: discovery: %s now also lists %s", pool->name, pool->discover->name,
                 text_slice(&added).data);
    if (list_difference(before, after, &dropped))
        log_info("pool %s: discovery: %s no longer lists %s; a member that stays absent for %g s is removed",
                 pool->name, pool->discover->name, text_slice(&dropped).data,
                 (double)pool->discover->forget_after / SECOND);
    text_free(&added);
    text_free(&dropped);
}

/* Once, when the answers pass the limit. A reload can do that too, by changing `copies`. */
static void warn_of_copies(struct discovery_log *log, const struct pool_config *pool, size_t count)
{
    bool lacks_copies = pool->copies_are_all && count > COPIES_MAX;
    if (lacks_copies && !log->lacks_copies)
        log_warn("pool %s: discovery: %s lists %zu backends, and copies: all is for up to %d; each key is "
                 "kept on %d of them",
                 pool->name, pool->discover->name, count, COPIES_MAX, COPIES_MAX);
    log->lacks_copies = lacks_copies;
}

static void log_answer(struct discovery_log *log, const struct pool_config *pool,
                       const struct member_set *before, const struct lookup *lookup)
{
    size_t count = lookup->members->list.count;
    if (!before || log->outcome != LOOKUP_LISTED)
        log_info("pool %s: discovery: %s%s lists %zu backend%s", pool->name,
                 log->outcome == LOOKUP_LISTED ? "" : "lookups work again; ", pool->discover->name, count,
                 count == 1 ? "" : "s");
    if (before)
        log_difference(pool, before, lookup->members);
    uint64_t warning = fingerprint_of(slice_of(lookup->message.message));
    if (lookup->message.message[0] && warning != log->warning)
        log_warn("pool %s: %s", pool->name, lookup->message.message);
    log->warning = warning;
    warn_of_copies(log, pool, count);
}

void discovery_log_lookup(struct discovery_log *log, const struct pool_config *pool,
                          const struct membership *membership, const struct lookup *lookup)
{
    if (lookup->outcome == LOOKUP_LISTED)
        log_answer(log, pool, membership->listed, lookup);
    else
        log_write(lookup->outcome == log->outcome ? LOG_DEBUG : LOG_WARN,
                  "pool %s: discovery: %s; %s until DNS gives a usable answer", pool->name,
                  lookup->message.message,
                  membership->listed ? "the backends stay as they are" : "the pool finds no backend");
    log->outcome = lookup->outcome;
}
