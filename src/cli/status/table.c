/* Prints a status as a table for a terminal. */
#include <math.h>
#include <stdio.h>

#include "cli/status/discovery.h"
#include "cli/status/duration.h"
#include "cli/status/report.h"
#include "cli/tool.h"

enum { HOT_KEYS_SHOWN = 5, CELL_MAX = 32, BAR_WIDTH = 30 };

struct table {
    struct text *report;
    bool has_colour;
    double seconds; /* since the earlier status; 0 if there is none */
    size_t name_width;
};

/* A row of counters, and the same row earlier, which is empty if there is none. */
struct change {
    const struct status_row *now;
    struct status_row before;
};

/* A counter that went down was reset, and has counted from 0 since. */
static double growth(struct change change, const char *name)
{
    double now = status_number(change.now, name), before = status_number(&change.before, name);
    return now >= before ? now - before : now;
}

static double count_or_rate(const struct table *table, struct change change, const char *name)
{
    return growth(change, name) / (table->seconds > 0 ? table->seconds : 1);
}

static const char *spell_ratio(char cell[CELL_MAX], double hits, double misses)
{
    if (hits + misses <= 0)
        return "-";
    snprintf(cell, CELL_MAX, "%.1f%%", 100 * hits / (hits + misses));
    return cell;
}

static const char *spell_latency(char cell[CELL_MAX], struct change change)
{
    double replies = growth(change, "replies");
    if (replies <= 0)
        return "-";
    snprintf(cell, CELL_MAX, "%.2f ms", growth(change, "latency_total") / replies / MILLISECOND);
    return cell;
}

static void add_state(const struct table *table, const char *state, size_t width)
{
    enum { RED = 31, GREEN = 32, YELLOW = 33 };
    bool is_good = strcmp(state, "ok") == 0 || strcmp(state, "up") == 0;
    if (table->has_colour)
        text_printf(table->report, "\033[%dm", is_good ? GREEN : strcmp(state, "down") == 0 ? RED : YELLOW);
    tool_add_stat(table->report, state, width);
    if (table->has_colour)
        text_add(table->report, SLICE("\033[0m"));
}

static void add_health(const struct table *table, const char *name, const struct status_row *pool)
{
    text_add(table->report, SLICE("pool "));
    tool_add_stat(table->report, name, 0);
    text_add(table->report, SLICE(" is "));
    add_state(table, status_text(pool, "health"), 0);
    text_add(table->report, SLICE(": "));
    if (status_add_why_empty(table->report, pool))
        return;
    text_printf(table->report, "%.0f of %.0f backends up", status_number(pool, "backends_up"),
                status_number(pool, "backends"));
    if (status_number(pool, "discovery_absent") > 0)
        text_printf(table->report, ", %.0f absent from DNS", status_number(pool, "discovery_absent"));
}

static bool is_out_of_date(const struct status_row *pool)
{
    return status_number(pool, "config_out_of_date") > 0;
}

/*
 * A file that is out of date does no harm until the resize begins, so it counts only in a pool that is not
 * ok.
 */
static void add_pool_verdict(const struct table *table, const char *name, const struct status_row *pool)
{
    add_health(table, name, pool);
    if (is_out_of_date(pool) && strcmp(status_text(pool, "health"), "ok") != 0)
        text_add(table->report, SLICE(", file out of date"));
}

/* Nagios shows the first line alone, so that has the verdict and the first target pool that is not ok. */
static void add_verdict(const struct table *table, const struct status *status)
{
    const struct status_group *targets = &status->target_pools;
    add_pool_verdict(table, status_text(status->general.rows, "pool"), status->general.rows);
    for (size_t i = 0, named = 0; i < targets->count; i++) {
        const struct status_row *target = &targets->rows[i];
        if (strcmp(status_text(target, "health"), "ok") == 0)
            continue;
        text_add(table->report, named++ ? SLICE("\ntarget ") : SLICE("; target "));
        add_pool_verdict(table, target->fields->prefix, target);
    }
    text_add(table->report, SLICE("\n"));
}

static void add_summary(const struct table *table, struct change pool)
{
    struct text *report = table->report;
    char cell[CELL_MAX];
    text_add(report, SLICE("uptime "));
    status_add_duration(report, status_number(pool.now, "uptime"));
    const char *unit = table->seconds > 0 ? "/s" : "";
    text_printf(report, ", clients %.0f, gets %.0f%s, sets %.0f%s, errors %.0f%s, hit ratio %s\n",
                status_number(pool.now, "curr_connections"), count_or_rate(table, pool, "cmd_get"), unit,
                count_or_rate(table, pool, "cmd_set"), unit, count_or_rate(table, pool, "errors"), unit,
                spell_ratio(cell, growth(pool, "get_hits"), growth(pool, "get_misses")));
}

/* A sweep that finishes ends the warm-up early, so its time is then only a limit. */
static void add_warmup(struct text *report, const struct status_row *pool)
{
    text_printf(report, "warm-up: %s", status_number(pool, "sweep_running") > 0 ? "at most " : "");
    status_add_duration(report, status_number(pool, "warmup_seconds_left"));
    text_printf(report, " left, keys moved %.0f\n", status_number(pool, "warmup_keys_moved"));
}

/* A scheduled resize keeps its times, and its moving phase is the warm-up. */
static void add_resize_and_warmup(struct text *report, const struct status_row *pool)
{
    const char *phase = status_text(pool, "resize_phase");
    bool is_moving = strcmp(phase, "moving") == 0;
    if (*phase && strcmp(phase, "none") != 0) {
        text_add(report, SLICE("resize: "));
        tool_add_stat(report, phase, 0);
        if (strcmp(phase, "done") != 0) {
            text_add(report, SLICE(", "));
            status_add_duration(report, status_number(pool, "resize_seconds_left"));
            text_add(report, SLICE(" left"));
        }
        if (is_moving)
            text_printf(report, ", keys moved %.0f", status_number(pool, "warmup_keys_moved"));
        text_add(report, SLICE("\n"));
    }
    if (!is_moving && status_number(pool, "warmup_seconds_left") > 0)
        add_warmup(report, pool);
}

/* It rounds down, so that only a sweep that is done could show as 100%. */
static void add_bar(struct text *report, double fraction)
{
    int percent = (int)(100 * fmin(fmax(fraction, 0), 1));
    text_add(report, SLICE("["));
    for (int i = 0; i < BAR_WIDTH; i++)
        text_add(report, i < percent * BAR_WIDTH / 100 ? SLICE("#") : SLICE("."));
    text_printf(report, "] %d%%", percent);
}

/* The estimate leaves waits out, so it is not shown during one. It is 0 until a backend has told its size. */
static void add_sweep(struct text *report, const struct status_row *pool)
{
    double waiting = status_number(pool, "sweep_backends_waiting");
    double seconds = status_number(pool, "sweep_seconds_left");
    text_add(report, SLICE("sweep: "));
    add_bar(report, status_number(pool, "sweep_progress"));
    if (waiting > 0) {
        text_printf(report, ", %.0f backend%s waiting", waiting, waiting > 1 ? "s" : "");
    } else if (seconds > 0) {
        text_add(report, SLICE(", about "));
        status_add_duration(report, seconds);
        text_add(report, SLICE(" left"));
    }
    text_add(report, SLICE("\n"));
}

static void add_hints(struct text *report, const struct status_row *pool)
{
    static const char *const FIELDS[] = { "hints_waiting", "hints_unstored", "hints_delivered",
                                          "hints_lost" };
    size_t shown = 0;
    for (size_t i = 0; i < COUNT_OF(FIELDS); i++) {
        double count = status_number(pool, FIELDS[i]);
        if (count > 0)
            text_printf(report, "%s%.0f %s", shown++ ? ", " : "hints: ", count, FIELDS[i] + strlen("hints_"));
    }
    if (shown)
        text_add(report, SLICE("\n"));
}

/* What is worth a line only when it is not zero. */
static void add_notes(struct text *report, const struct status_row *pool)
{
    static const struct {
        const char *field, *words;
    } NOTES[] = {
        { "config_reload_failures", "reloads refused" },
        { "journal_keys", "keys in journals" },
        { "journal_overflows", "journal overflows" },
        { "log_lines_dropped", "log lines dropped" },
    };
    if (strcmp(status_text(pool, "config_last_reload_ok"), "0") == 0)
        text_add(report, SLICE("the last reload was refused, so an older configuration is in effect\n"));
    if (is_out_of_date(pool))
        text_add(report, SLICE("the file is out of date: it lacks a resize that other proxies have\n"));
    add_resize_and_warmup(report, pool);
    if (status_number(pool, "sweep_running") > 0)
        add_sweep(report, pool);
    add_hints(report, pool);
    for (size_t i = 0; i < COUNT_OF(NOTES); i++) {
        if (status_number(pool, NOTES[i].field) > 0)
            text_printf(report, "%s: %.0f\n", NOTES[i].words, status_number(pool, NOTES[i].field));
    }
}

static const char *state_of(const struct status_row *backend)
{
    const char *state = status_text(backend, "state");
    if (strcmp(state, "up") != 0)
        return status_number(backend, "absent") > 0 ? "absent" : state;
    if (status_number(backend, "leaving") > 0)
        return "leaving";
    if (status_number(backend, "joining") > 0)
        return "joining";
    return status_number(backend, "refilling") > 0 ? "refilling" : state;
}

static void add_backend(const struct table *table, struct change backend)
{
    char ratio[CELL_MAX], latency[CELL_MAX];
    const char *state = state_of(backend.now);
    /* "refilling" takes room that the share has to spare, so the table is no wider for it. */
    int share_width = strcmp(state, "refilling") == 0 ? 4 : 6;
    tool_add_stat(table->report, backend.now->fields->prefix, table->name_width + 2);
    add_state(table, state, strlen("leaving"));
    text_printf(table->report, " %*.1f%% %12.0f %10s %10s %9.0f %6.0f\n", share_width,
                100 * status_number(backend.now, "share"), count_or_rate(table, backend, "requests"),
                spell_ratio(ratio, growth(backend, "hits"), growth(backend, "misses")),
                spell_latency(latency, backend), count_or_rate(table, backend, "errors"),
                status_number(backend.now, "queue"));
}

/* A backend is usually where it was, so the search starts there. */
static struct status_row find_backend(const struct status *earlier, const char *name, size_t likely)
{
    for (size_t i = 0; earlier && i < earlier->backends.count; i++) {
        struct status_row row = earlier->backends.rows[(likely + i) % earlier->backends.count];
        if (strcmp(row.fields->prefix, name) == 0)
            return row;
    }
    return (struct status_row){ 0 };
}

static void add_backends(struct table *table, const struct status_group *backends,
                         const struct status *earlier)
{
    table->name_width = strlen("backend");
    for (size_t i = 0; i < backends->count; i++)
        table->name_width = MAX(table->name_width, tool_stat_width(backends->rows[i].fields->prefix));
    text_printf(table->report, "\n%-*s  %-7s %7s %12s %10s %10s %9s %6s\n", (int)table->name_width, "backend",
                "state", "share", earlier ? "requests/s" : "requests", "hit ratio", "latency",
                earlier ? "errors/s" : "errors", "queue");
    for (size_t i = 0; i < backends->count; i++) {
        const struct status_row *row = &backends->rows[i];
        add_backend(table, (struct change){ row, find_backend(earlier, row->fields->prefix, i) });
    }
}

static void add_hot_keys(struct text *report, const struct status_group *keys)
{
    if (keys->count)
        text_add(report, SLICE("\nper second  hot key\n"));
    for (size_t i = 0; i < MIN(keys->count, (size_t)HOT_KEYS_SHOWN); i++) {
        text_printf(report, "%10.0f  ", status_number(&keys->rows[i], "per_second"));
        tool_add_stat(report, status_text(&keys->rows[i], "key"), 0);
        text_add(report, SLICE("\n"));
    }
}

void status_add_table(struct text *report, const struct status *status, const struct status *earlier,
                      bool has_colour)
{
    struct table table = { .report = report, .has_colour = has_colour };
    struct change pool = { .now = status->general.rows };
    if (earlier) {
        table.seconds = (double)(status->taken_at - earlier->taken_at) / SECOND;
        pool.before = earlier->general.rows[0];
    }
    add_verdict(&table, status);
    add_summary(&table, pool);
    status_add_discovery(report, status);
    add_notes(report, pool.now);
    if (status->backends.count)
        add_backends(&table, &status->backends, earlier);
    add_hot_keys(report, &status->hot_keys);
}
