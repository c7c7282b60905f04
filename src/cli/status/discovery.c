#include "cli/status/discovery.h"

#include <math.h>

#include "cli/status/duration.h"
#include "cli/tool.h"

/* Undoes stat_add_phrase's underscores. Other escapes stay. */
static void add_phrase(struct text *report, const char *word)
{
    struct text phrase = { 0 };
    for (size_t size; *word; word += size) {
        bool is_underscore = slice_starts_with(slice_of(word), SLICE("\\x5f"));
        size = is_underscore ? strlen("\\x5f") : word[0] == '\\' && word[1] == '\\' ? 2 : 1;
        text_add(&phrase, is_underscore  ? SLICE("_")
                          : *word == '_' ? SLICE(" ")
                                         : (struct slice){ word, size });
    }
    tool_add_stat(report, text_slice(&phrase).data, 0);
    report->failed |= phrase.failed;
    text_free(&phrase);
}

bool status_add_why_empty(struct text *report, const struct status_row *pool)
{
    const struct slice no_answer = SLICE("no_dns_answer:");
    const char *reason = status_text(pool, "health_reason");
    if (strcmp(reason, "starting") == 0) {
        text_add(report, SLICE("DNS has answered, and the pool is starting"));
        return true;
    }
    if (strcmp(reason, "no_backend_reachable") == 0) {
        text_add(report, SLICE("none of the backends that DNS lists can be reached; the log says why"));
        return true;
    }
    if (!slice_starts_with(slice_of(reason), no_answer))
        return false;
    text_add(report, SLICE("no usable answer from DNS yet ("));
    add_phrase(report, reason + no_answer.size);
    text_add(report, SLICE(")"));
    return true;
}

static bool is_failing(const struct status_row *pool)
{
    return status_number(pool, "discovery_failing") > 0;
}

/* `now` is by the proxy's clock. */
static void add_failure(struct text *report, const struct status_row *pool, double now)
{
    double answered_at = status_number(pool, "discovery_answered_at");
    text_add(report, SLICE("lookups of "));
    tool_add_stat(report, status_text(pool, "discovery_name"), 0);
    text_add(report, SLICE(" fail: "));
    add_phrase(report, status_text(pool, "discovery_error"));
    if (answered_at > 0) {
        text_add(report, SLICE("; last usable answer "));
        status_add_duration(report, fmax(now - answered_at, 0));
        text_add(report, SLICE(" ago"));
    }
    text_add(report, SLICE("\n"));
}

static void add_members(struct text *report, const struct status_pool *own)
{
    const struct status_row *pool = own->stats;
    double listed = status_number(pool, "discovery_listed"), joining = 0;
    for (size_t i = 0; i < own->backend_count; i++)
        joining += status_number(&own->backends[i], "joining");
    text_add(report, SLICE("discovery: "));
    tool_add_stat(report, status_text(pool, "discovery_name"), 0);
    if (listed > 0)
        text_printf(report, " lists %.0f backend%s", listed, listed > 1 ? "s" : "");
    else
        text_add(report, SLICE(" has listed no backend yet"));
    if (joining > 0)
        text_printf(report, ", %.0f to join", joining);
    text_add(report, SLICE("\n"));
}

void status_add_discovery(struct text *report, const struct status *status, const struct status_pool *own)
{
    const struct status_row *pool = own->stats;
    double now = status_number(status->general.rows, "time");
    if (*status_text(pool, "discovery_name") && is_failing(pool)) {
        text_add(report, SLICE("discovery: "));
        add_failure(report, pool, now);
    } else if (*status_text(pool, "discovery_name")) {
        add_members(report, own);
    }
    for (size_t i = 0; i < status->target_pools.count; i++) {
        const struct status_row *target = &status->target_pools.rows[i];
        if (!is_failing(target))
            continue;
        text_add(report, SLICE("discovery in target pool "));
        tool_add_stat(report, target->fields->prefix, 0);
        text_add(report, SLICE(": "));
        add_failure(report, target, now);
    }
}
