#include "cli/status/query.h"

#include <stdlib.h>

#include "cli/remote/call.h"

/* Reads up to the END, and counts the STAT lines before it. */
static bool receive_lines(const struct call *call, struct text *text, size_t *count, struct error *error)
{
    for (size_t checked = 0;;) {
        struct slice rest = slice_after(text_slice(text), checked);
        const char *end = memchr(rest.data, '\n', rest.size);
        if (!end && rest.size < 16 * KB) {
            if (!call_receive(call, text, error))
                return false;
        } else if (slice_starts_with(rest, SLICE("END\r\n"))) {
            return true;
        } else if (end && slice_starts_with(rest, SLICE("STAT ")) &&
                   rest.data + strcspn(rest.data, "\n") == end) {
            checked = (size_t)(end + 1 - text->data);
            ++*count;
        } else {
            return FAIL(error, "it answered \"%.*s\"", (int)MIN(strcspn(rest.data, "\r\n"), 80U), rest.data);
        }
    }
}

/* Cuts "STAT owner:name value" into strings, in place. */
static struct status_field split_line(char *line)
{
    line[strcspn(line, "\r")] = '\0';
    strsep(&line, " ");
    char *name = strsep(&line, " "), *colon = strrchr(name, ':');
    if (colon)
        *colon = '\0';
    return (struct status_field){ colon ? name : "", colon ? colon + 1 : name, line ? line : "" };
}

static bool ask(const struct call *call, const char *command, struct status_group *group, struct error *error)
{
    size_t count = 0;
    if (!call_send(call, command, &group->lines, error) || !receive_lines(call, &group->lines, &count, error))
        return false;
    group->fields = calloc(count + 1, sizeof *group->fields);
    group->rows = calloc(count + 1, sizeof *group->rows);
    if (!group->fields || !group->rows)
        return FAIL(error, "out of memory");
    char *rest = group->lines.data;
    for (struct status_field *field = group->fields; field < group->fields + count; field++) {
        *field = split_line(strsep(&rest, "\n"));
        if (field == group->fields || strcmp(field->prefix, field[-1].prefix) != 0)
            group->rows[group->count++].fields = field;
        group->rows[group->count - 1].count++;
    }
    return true;
}

static bool check_is_chashd(const struct status_group *general, struct error *error)
{
    return *status_text(general->rows, "health") ||
           FAIL(error, "its stats have no health, so it is not chashd");
}

/* A chashd that does not count target pools does not know the command either. */
static bool ask_for_targets(const struct call *call, struct status *status, struct error *error)
{
    return status_number(status->general.rows, "target_pools") == 0 ||
           ask(call, "stats targets\r\n", &status->target_pools, error);
}

bool status_query(const struct target *target, struct status *status, struct error *error)
{
    struct call call;
    if (!call_open(&call, target, error))
        return false;
    bool is_whole =
        ask(&call, "stats\r\n", &status->general, error) && check_is_chashd(&status->general, error) &&
        ask(&call, "stats backends\r\n", &status->backends, error) &&
        ask(&call, "stats hotkeys\r\n", &status->hot_keys, error) && ask_for_targets(&call, status, error);
    status->taken_at = clock_now();
    call_close(&call);
    return is_whole;
}

static void free_group(struct status_group *group)
{
    text_free(&group->lines);
    free(group->fields);
    free(group->rows);
}

void status_free(struct status *status)
{
    free_group(&status->general);
    free_group(&status->backends);
    free_group(&status->hot_keys);
    free_group(&status->target_pools);
    *status = (struct status){ 0 };
}

const char *status_text(const struct status_row *row, const char *name)
{
    for (size_t i = 0; i < row->count; i++) {
        if (strcmp(row->fields[i].name, name) == 0)
            return row->fields[i].value;
    }
    return "";
}

double status_number(const struct status_row *row, const char *name)
{
    return strtod(status_text(row, name), NULL);
}
