/* Prints a status for people: the health, a summary, notes, the table and the hot keys. */
#include "cli/status/report.h"

#include "cli/status/discovery.h"
#include "cli/status/duration.h"
#include "cli/status/figures.h"
#include "cli/status/names.h"
#include "cli/status/notes.h"
#include "cli/status/table.h"
#include "cli/tool.h"

enum { HOT_KEYS_SHOWN = 5 };

/* Where lines are cut at the screen's edge, a long name must leave room for what is said of it. */
static void add_pool_name(struct text *report, const struct view *view, const char *name)
{
    struct text shown = { 0 }, *names[] = { &shown };
    text_add_escaped(&shown, slice_of(name), ESCAPE_RECEIVED);
    if (view->size.rows)
        report->failed |= !names_shorten(names, 1, view->size.columns / 3 + 1);
    text_add(report, SLICE("pool "));
    text_add(report, text_slice(&shown));
    report->failed |= shown.failed;
    text_free(&shown);
}

static void add_health(struct text *report, const struct view *view, const char *name,
                       const struct status_row *pool)
{
    add_pool_name(report, view, name);
    text_add(report, SLICE(" is "));
    status_add_state(report, status_text(pool, "health"), 0, view->has_colour);
    text_add(report, SLICE(": "));
    if (!status_add_why_empty(report, pool)) {
        text_printf(report, "%.0f of %.0f backends up", status_number(pool, "backends_up"),
                    status_number(pool, "backends"));
        if (status_number(pool, "discovery_absent") > 0)
            text_printf(report, ", %.0f absent from DNS", status_number(pool, "discovery_absent"));
    }
    /* A file that is out of date does no harm until the resize begins, and the pool is then not ok. */
    if (status_is_out_of_date(pool) && status_health_of(pool) != STATUS_OK)
        text_add(report, SLICE(", file out of date"));
}

/*
 * Nagios shows the first line alone, so that has the verdict and the first target pool that is not ok. At a
 * terminal, the two would not fit in a row.
 */
static void add_verdict(struct frame *frame, const struct view *view)
{
    const struct status_group *targets = &view->status->target_pools;
    add_health(&frame->text, view, view->status->pools->name, view->status->pools->stats);
    size_t i = 0;
    while (i < targets->count && status_health_of(&targets->rows[i]) == STATUS_OK)
        i++;
    if (i < targets->count && !view->size.columns) {
        text_add(&frame->text, SLICE("; target "));
        add_health(&frame->text, view, targets->rows[i].fields->prefix, &targets->rows[i]);
        i++;
    }
    text_add(&frame->text, SLICE("\n"));
    frame_mark(frame, LINE_HEALTH);
    for (; i < targets->count; i++) {
        if (status_health_of(&targets->rows[i]) == STATUS_OK)
            continue;
        text_add(&frame->text, SLICE("target "));
        add_health(&frame->text, view, targets->rows[i].fields->prefix, &targets->rows[i]);
        text_add(&frame->text, SLICE("\n"));
    }
    frame_mark(frame, LINE_NOTE);
}

static void add_verdict_of_all(struct frame *frame, const struct view *view)
{
    const struct status *status = view->status;
    size_t counts[STATUS_DOWN + 1] = { 0 }, restricted = 0;
    double up = 0, backends = 0;
    for (const struct status_pool *pool = status->pools; pool < status->pools + status->pool_count; pool++) {
        counts[pool->health]++;
        restricted += pool->is_restricted;
        up += status_number(pool->stats, "backends_up");
        backends += status_number(pool->stats, "backends");
    }
    text_printf(&frame->text, "%zu pool%s", status->pool_count, status->pool_count == 1 ? "" : "s");
    for (int health = STATUS_DOWN, added = 0; health >= STATUS_OK; health--) {
        if (!counts[health])
            continue;
        text_printf(&frame->text, "%s%zu ", added++ ? ", " : ": ", counts[health]);
        status_add_state(&frame->text, STATUS_HEALTH_WORDS[health], 0, view->has_colour);
    }
    text_printf(&frame->text, "; %.0f of %.0f backends up", up, backends);
    if (restricted)
        text_printf(&frame->text, " in %zu of them", status->pool_count - restricted);
    text_add(&frame->text, SLICE("\n"));
    frame_mark(frame, LINE_HEALTH);
}

static double total_growth(const struct view *view, const char *name)
{
    double total = 0;
    for (size_t i = 0; i < view->status->pool_count; i++) {
        const struct status_pool *pool = &view->status->pools[i];
        const struct status_pool *before = status_find_pool(view->earlier, pool->name, i);
        struct change change = { pool->stats, before ? *before->stats : (struct status_row){ 0 } };
        total += status_growth(change, name);
    }
    return total;
}

static void spell_summary(struct text *line, const struct view *view, bool is_brief)
{
    static const char *const COUNTS[][2] = { { "gets", "cmd_get" },
                                             { "sets", "cmd_set" },
                                             { "errors", "errors" } };
    char figure[FIGURE_MAX];
    double clients = 0;
    for (size_t i = 0; i < view->status->pool_count; i++)
        clients += status_number(view->status->pools[i].stats, "curr_connections");
    text_add(line, SLICE("uptime "));
    status_add_duration(line, status_number(view->status->general.rows, "uptime"));
    text_printf(line, ", clients %s", status_spell_count(figure, clients, is_brief));
    for (size_t i = 0; i < COUNT_OF(COUNTS); i++) {
        status_spell_count(figure, total_growth(view, COUNTS[i][1]) / view_seconds(view), is_brief);
        text_printf(line, ", %s %s%s", COUNTS[i][0], figure, view->earlier ? "/s" : "");
    }
    status_spell_ratio(figure, total_growth(view, "get_hits"), total_growth(view, "get_misses"));
    text_printf(line, ", %s %s", is_brief ? "hit" : "hit ratio", figure);
}

static void add_summary(struct frame *frame, const struct view *view)
{
    struct text full = { 0 };
    spell_summary(&full, view, false);
    spell_summary(&frame->text, view, view->size.columns && full.size > view->size.columns);
    text_free(&full);
    text_add(&frame->text, SLICE("\n"));
    frame_mark(frame, LINE_SUMMARY);
}

static void add_named_notes(struct text *report, const struct view *view, const struct status_pool *pool)
{
    struct text notes = { 0 };
    if (status_add_why_empty(&notes, pool->stats))
        text_add(&notes, SLICE("\n"));
    status_add_discovery(&notes, view->status, pool);
    status_add_notes(&notes, pool->stats, NOTES_OF_POOL);
    for (const char *line = text_slice(&notes).data, *end; (end = strchr(line, '\n')); line = end + 1) {
        add_pool_name(report, view, pool->name);
        text_printf(report, ": %.*s\n", (int)(end - line), line);
    }
    report->failed |= notes.failed;
    text_free(&notes);
}

static void add_notes(struct frame *frame, const struct view *view)
{
    const struct status *status = view->status;
    if (status->is_of_all) {
        status_add_notes(&frame->text, status->general.rows, NOTES_OF_PROCESS);
        for (size_t i = 0; i < status->pool_count; i++)
            add_named_notes(&frame->text, view, &status->pools[i]);
    } else {
        status_add_discovery(&frame->text, status, status->pools);
        status_add_notes(&frame->text, status->general.rows, NOTES_OF_PROCESS | NOTES_OF_POOL);
    }
    frame_mark(frame, LINE_NOTE);
}

static void add_hot_keys(struct frame *frame, const struct view *view)
{
    const struct status_group *keys = &view->status->hot_keys;
    struct text shown[HOT_KEYS_SHOWN] = { 0 }, *names[HOT_KEYS_SHOWN];
    size_t count = MIN(keys->count, COUNT_OF(shown)), indent = strlen("per second  ");
    if (!count)
        return;
    text_add(&frame->text, SLICE("\nper second  hot key\n"));
    frame_mark(frame, LINE_KEYS_HEADER);
    for (size_t i = 0; i < count; i++) {
        names[i] = &shown[i];
        text_add_escaped(names[i], slice_of(status_text(&keys->rows[i], "key")), ESCAPE_RECEIVED);
    }
    if (view->size.rows && view->size.columns > indent)
        frame->text.failed |= !names_shorten(names, count, view->size.columns - indent);
    for (size_t i = 0; i < count; i++) {
        text_printf(&frame->text, "%10.0f  %s\n", status_number(&keys->rows[i], "per_second"),
                    text_slice(&shown[i]).data);
        frame->text.failed |= shown[i].failed;
        text_free(&shown[i]);
    }
    frame_mark(frame, LINE_KEY);
}

void status_add_report(struct text *report, const struct view *view)
{
    struct frame frame = { 0 };
    (view->status->is_of_all ? add_verdict_of_all : add_verdict)(&frame, view);
    add_summary(&frame, view);
    add_notes(&frame, view);
    status_add_table(&frame, view);
    add_hot_keys(&frame, view);
    frame_finish(&frame, view->size.rows, report);
}
