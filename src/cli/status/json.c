/* Prints a status as one line of JSON. */
#include "cli/status/report.h"
#include "cli/tool.h"

#define DIGITS "0123456789"

static bool is_json_number(const char *value)
{
    size_t whole = strspn(value, DIGITS);
    size_t fraction = value[whole] == '.' ? strspn(value + whole + 1, DIGITS) : 0;
    return whole && (whole == 1 || value[0] != '0') && value[whole + (fraction ? fraction + 1 : 0)] == '\0';
}

/* A pool or a key may be called 42, and is a string all the same. */
static bool is_number(const struct status_field *field)
{
    return is_json_number(field->value) && strcmp(field->name, "pool") != 0 &&
           strcmp(field->name, "key") != 0 && strcmp(field->name, "discovery_name") != 0;
}

static void add_object(struct text *report, const struct status_row *row, bool is_named)
{
    text_add(report, SLICE("{"));
    if (is_named)
        tool_add_json_string(report, "name", row->fields->prefix);
    for (const struct status_field *field = row->fields; field < row->fields + row->count; field++) {
        text_add(report, is_named || field > row->fields ? SLICE(", ") : SLICE(""));
        tool_add_quoted(report, slice_of(field->name));
        text_add(report, SLICE(": "));
        if (is_number(field))
            text_add(report, slice_of(field->value));
        else
            tool_add_quoted(report, slice_of(field->value));
    }
    text_add(report, SLICE("}"));
}

static void add_list(struct text *report, const char *name, const struct status_row *rows, size_t count,
                     bool is_named)
{
    text_printf(report, ", \"%s\": [", name);
    for (size_t i = 0; i < count; i++) {
        text_add(report, i ? SLICE(", ") : SLICE(""));
        add_object(report, &rows[i], is_named);
    }
    text_add(report, SLICE("]"));
}

static void begin(struct text *report, const char *field, const char *value, const char *health)
{
    text_add(report, SLICE("{"));
    tool_add_json_string(report, field, value);
    text_add(report, SLICE(", "));
    tool_add_json_string(report, "health", health);
    text_add(report, SLICE(", "));
}

/* Leaves the object open. */
static void begin_pool(struct text *report, const char *field, const char *value,
                       const struct status_pool *pool)
{
    begin(report, field, value, status_text(pool->stats, "health"));
    const char *reason = status_text(pool->stats, "health_reason");
    if (*reason) {
        tool_add_json_string(report, "health_reason", reason);
        text_add(report, SLICE(", "));
    }
    text_add(report, SLICE("\"stats\": "));
    add_object(report, pool->stats, false);
    add_list(report, "backends", pool->backends, pool->backend_count, true);
}

static void add_all(struct text *report, const char *address, const struct status *status)
{
    begin(report, "address", address, STATUS_HEALTH_WORDS[status->health]);
    text_add(report, SLICE("\"stats\": "));
    add_object(report, status->general.rows, false);
    text_add(report, SLICE(", \"pools\": ["));
    for (size_t i = 0; i < status->pool_count; i++) {
        text_add(report, i ? SLICE(", ") : SLICE(""));
        begin_pool(report, "name", status->pools[i].name, &status->pools[i]);
        text_add(report, SLICE("}"));
    }
    text_add(report, SLICE("]"));
}

void status_add_json(struct text *report, const char *address, const struct status *status)
{
    if (status->is_of_all) {
        add_all(report, address, status);
    } else {
        begin_pool(report, "address", address, status->pools);
        add_list(report, "hot_keys", status->hot_keys.rows, status->hot_keys.count, false);
        add_list(report, "target_pools", status->target_pools.rows, status->target_pools.count, true);
    }
    text_add(report, SLICE("}\n"));
}

void status_add_json_failure(struct text *report, const char *address, const char *reason)
{
    begin(report, "address", address, "unreachable");
    tool_add_json_string(report, "error", reason);
    text_add(report, SLICE("}\n"));
}
