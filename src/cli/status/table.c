#include "cli/status/table.h"

#include <stdio.h>

#include "base/width.h"
#include "cli/status/figures.h"
#include "cli/status/rows.h"

enum { GAP = 2, INDENT = 2, USUAL_COLUMNS = 80, NAME_WIDTH_WANTED = 16, NAME_WIDTH_LEAST = 6 };

enum column { STATE, SHARE, REQUESTS, HIT_RATIO, LATENCY, ERRORS, QUEUE, REASON, COLUMN_COUNT };

/* Each is tried in turn, until the table fits. Only a terminal gets brief headers and rounded counts. */
enum density { ROOMY, TIGHT, BRIEF };

static const struct {
    const char *header, *brief_header;
    bool is_rate;
    size_t roomy_width;
} COLUMNS[COLUMN_COUNT] = {
    [STATE] = { "state", "state", false, 7 },       [SHARE] = { "share", "share", false, 6 },
    [REQUESTS] = { "requests", "req", true, 11 },   [HIT_RATIO] = { "hit ratio", "hit", false, 9 },
    [LATENCY] = { "latency", "latency", false, 9 }, [ERRORS] = { "errors", "err", true, 8 },
    [QUEUE] = { "queue", "queue", false, 5 },       [REASON] = { "reason", "reason", false, 0 },
};

/* The order in which columns go when names would otherwise be too short to read. */
static const enum column EXPENDABLE[] = { SHARE, QUEUE, LATENCY, HIT_RATIO, ERRORS, REQUESTS, REASON };

struct table {
    const struct view *view;
    struct table_rows rows;
    enum density density;
    size_t name_width;
    size_t widths[COLUMN_COUNT]; /* 0 for a column that is left out */
};

typedef char cells[COLUMN_COUNT][FIGURE_MAX];

static void spell_header(const struct table *table, cells row)
{
    for (enum column i = 0; i < COLUMN_COUNT; i++)
        snprintf(row[i], FIGURE_MAX, "%s%s",
                 table->density == BRIEF ? COLUMNS[i].brief_header : COLUMNS[i].header,
                 COLUMNS[i].is_rate && table->view->earlier ? "/s" : "");
}

static void spell_traffic(const struct table *table, const struct traffic *traffic, cells row)
{
    bool is_brief = table->density == BRIEF;
    double seconds = view_seconds(table->view);
    status_spell_count(row[REQUESTS], traffic->requests / seconds, is_brief);
    status_spell_ratio(row[HIT_RATIO], traffic->hits, traffic->misses);
    status_spell_count(row[ERRORS], traffic->errors / seconds, is_brief);
    status_spell_count(row[QUEUE], traffic->queue, is_brief);
    double latency = traffic->replies > 0 ? traffic->latency_total / traffic->replies / MILLISECOND : -1;
    if (latency < 0)
        snprintf(row[LATENCY], FIGURE_MAX, "-");
    else
        snprintf(row[LATENCY], FIGURE_MAX, "%.*f ms", is_brief && latency >= 9.995 ? 0 : 2, latency);
}

static void spell_row(const struct table *table, const struct table_row *from, cells row)
{
    const struct status_row *pool = from->pool->stats;
    memset(row, 0, sizeof(cells));
    escape(slice_of(from->state), ESCAPE_RECEIVED, row[STATE], FIGURE_MAX);
    escape(slice_of(from->reason), ESCAPE_RECEIVED, row[REASON], FIGURE_MAX);
    if (from->pool->is_restricted)
        return;
    spell_traffic(table, &from->traffic, row);
    if (from->backend)
        snprintf(row[SHARE], FIGURE_MAX, "%.1f%%", 100 * status_number(from->backend, "share"));
    else
        snprintf(row[SHARE], FIGURE_MAX, "%.0f/%.0f", status_number(pool, "backends_up"),
                 status_number(pool, "backends"));
}

static const char *name_header(const struct table *table)
{
    return table->view->status->is_of_all ? "pool" : "backend";
}

static size_t indent_of_backends(const struct table *table)
{
    return table->view->status->is_of_all ? INDENT : 0;
}

static size_t width_after_names(const struct table *table)
{
    size_t width = 0;
    for (enum column i = 0; i < COLUMN_COUNT; i++)
        width += table->widths[i] ? GAP + table->widths[i] : 0;
    return width;
}

/* Returns the table's width. Figures get the room that they usually need, so that columns seldom move. */
static size_t measure(struct table *table, enum density density)
{
    cells row;
    bool has_reasons = false;
    table->density = density;
    table->name_width = strlen(name_header(table));
    spell_header(table, row);
    for (enum column i = 0; i < COLUMN_COUNT; i++) {
        size_t least =
            density == ROOMY ? COLUMNS[i].roomy_width : strlen(i == HIT_RATIO ? "100.0%" : "12.3M");
        table->widths[i] = MAX(strlen(row[i]), least);
    }
    for (const struct table_row *from = table->rows.at; from < table->rows.at + table->rows.count; from++) {
        size_t name_width =
            (from->backend ? indent_of_backends(table) : 0) + width_of_text(text_slice(&from->name));
        table->name_width = MAX(table->name_width, name_width);
        has_reasons |= *from->reason != '\0';
        spell_row(table, from, row);
        for (enum column i = 0; i < COLUMN_COUNT; i++)
            table->widths[i] = MAX(table->widths[i], strlen(row[i]));
    }
    if (!has_reasons)
        table->widths[REASON] = 0;
    return table->name_width + width_after_names(table);
}

/* Returns false if memory runs out. */
static bool fit(struct table *table)
{
    size_t columns = table->view->size.columns;
    if (measure(table, ROOMY) <= (columns ? columns : USUAL_COLUMNS) || measure(table, TIGHT) <= columns ||
        !columns || measure(table, BRIEF) <= columns)
        return true;
    size_t wanted = MIN(table->name_width, (size_t)NAME_WIDTH_WANTED);
    for (size_t i = 0; i < COUNT_OF(EXPENDABLE) && wanted + width_after_names(table) > columns; i++)
        table->widths[EXPENDABLE[i]] = 0;
    size_t room = MAX(columns, width_after_names(table) + NAME_WIDTH_LEAST) - width_after_names(table);
    table->name_width = MIN(table->name_width, room);
    return rows_shorten_names(&table->rows, table->name_width, table->name_width - indent_of_backends(table));
}

static void add_name(struct text *text, const struct table *table, struct slice name, size_t indent)
{
    struct slice shown = width_head(name, table->name_width - indent);
    text_printf(text, "%*s%.*s%*s", (int)indent, "", (int)shown.size, shown.data,
                (int)(table->name_width - indent - width_of_text(shown) + GAP), "");
}

static void add_figures(struct text *text, const struct table *table, cells row)
{
    for (enum column i = SHARE; i < REASON; i++) {
        if (table->widths[i])
            text_printf(text, "%*s", (int)(GAP + table->widths[i]), row[i]);
    }
    if (table->widths[REASON] && *row[REASON])
        text_printf(text, "%*s%s", GAP, "", row[REASON]);
}

static void add_header(struct frame *frame, const struct table *table)
{
    cells row;
    spell_header(table, row);
    text_add(&frame->text, SLICE("\n"));
    frame_mark(frame, LINE_GAP);
    add_name(&frame->text, table, slice_of(name_header(table)), 0);
    status_add_state(&frame->text, row[STATE], table->widths[STATE], false);
    add_figures(&frame->text, table, row);
    text_add(&frame->text, SLICE("\n"));
    frame_mark(frame, LINE_HEADER);
}

static void add_row(struct frame *frame, const struct table *table, const struct table_row *from)
{
    cells row;
    spell_row(table, from, row);
    add_name(&frame->text, table, text_slice(&from->name), from->backend ? indent_of_backends(table) : 0);
    status_add_state(&frame->text, row[STATE], table->widths[STATE], table->view->has_colour);
    if (from->pool->is_restricted)
        text_add(&frame->text, SLICE("  (restricted)"));
    else
        add_figures(&frame->text, table, row);
    text_add(&frame->text, SLICE("\n"));
    frame->text.failed |= from->name.failed;
    frame_mark(frame, from->kind);
}

void status_add_table(struct frame *frame, const struct view *view)
{
    struct table table = { .view = view };
    if (!rows_make(&table.rows, view->status, view->earlier) || !fit(&table)) {
        frame->text.failed = true;
    } else if (table.rows.count) {
        if (view->size.rows)
            rows_sort(&table.rows);
        add_header(frame, &table);
        for (size_t i = 0; i < table.rows.count; i++)
            add_row(frame, &table, &table.rows.at[i]);
    }
    rows_free(&table.rows);
}
