#include "base/variable.h"

#include <ctype.h>
#include <stdint.h>

enum { VARIABLE_MAX = 80 };

static size_t name_size(struct slice text)
{
    size_t size = 0;
    while (size < text.size && (isalnum((uint8_t)text.data[size]) || text.data[size] == '_'))
        size++;
    return size && !isdigit((uint8_t)text.data[0]) ? size : 0;
}

/*
 * Returns the size of the variable that starts `text`, or 0. Brackets may hold more, as in ${NAME:-default}.
 */
static size_t variable_size(struct slice text)
{
    if (text.size < 2 || text.data[0] != '$')
        return 0;
    if (text.data[1] != '{' && text.data[1] != '(') {
        size_t size = name_size(slice_after(text, 1));
        return size ? 1 + size : 0;
    }
    const char *end = memchr(text.data, text.data[1] == '{' ? '}' : ')', text.size);
    return end && name_size(slice_after(text, 2)) ? (size_t)(end + 1 - text.data) : 0;
}

bool variable_describe(struct slice text, struct error *note)
{
    for (; text.size; text = slice_after(text, 1)) {
        size_t size = variable_size((struct slice){ text.data, MIN(text.size, VARIABLE_MAX) });
        if (size) {
            error_format(note,
                         "%.*s looks like an environment variable, and chashd does not expand variables",
                         (int)size, text.data);
            return true;
        }
    }
    return false;
}

void variable_explain(struct slice text, struct error *error)
{
    struct error cause = *error, note;
    if (variable_describe(text, &note))
        error_format(error, "%s; %s", cause.message, note.message);
}
