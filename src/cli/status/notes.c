#include "cli/status/notes.h"

#include <math.h>

#include "cli/status/duration.h"
#include "cli/tool.h"

enum { BAR_WIDTH = 30 };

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

static void add_pool_notes(struct text *report, const struct status_row *pool)
{
    if (status_is_out_of_date(pool))
        text_add(report, SLICE("the file is out of date: it lacks a resize that other proxies have\n"));
    add_resize_and_warmup(report, pool);
    if (status_number(pool, "sweep_running") > 0)
        add_sweep(report, pool);
    add_hints(report, pool);
}

void status_add_notes(struct text *report, const struct status_row *stats, unsigned scope)
{
    static const struct {
        const char *field, *words;
        enum note_scope scope;
    } COUNTS[] = {
        { "config_reload_failures", "reloads refused", NOTES_OF_PROCESS },
        { "journal_keys", "keys in journals", NOTES_OF_POOL },
        { "journal_overflows", "journal overflows", NOTES_OF_POOL },
        { "log_lines_dropped", "log lines dropped", NOTES_OF_PROCESS },
    };
    if ((scope & NOTES_OF_PROCESS) && strcmp(status_text(stats, "config_last_reload_ok"), "0") == 0)
        text_add(report, SLICE("the last reload was refused, so an older configuration is in effect\n"));
    if (scope & NOTES_OF_POOL)
        add_pool_notes(report, stats);
    for (size_t i = 0; i < COUNT_OF(COUNTS); i++) {
        if ((scope & COUNTS[i].scope) && status_number(stats, COUNTS[i].field) > 0)
            text_printf(report, "%s: %.0f\n", COUNTS[i].words, status_number(stats, COUNTS[i].field));
    }
}
