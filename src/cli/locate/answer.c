#include "cli/locate/answer.h"

#include <ctype.h>
#include <stdlib.h>

#include "cli/locate/keys.h"
#include "cli/tool.h"
#include "protocol/words.h"

enum field_kind { FIELD_WORD, FIELD_LIST };

static const struct field {
    const char *name;
    enum field_kind kind;
    bool is_often_backend; /* the third column has it only if it differs from the second */
    bool is_json_only;
} FIELDS[] = {
    { "backend", FIELD_WORD, .is_json_only = true },
    { "address", FIELD_WORD, .is_json_only = true },
    { "pool", .kind = FIELD_WORD },
    { "reason", .kind = FIELD_WORD },
    { "owners", FIELD_LIST, .is_often_backend = true },
    { "zones", .kind = FIELD_LIST },
    { "read", FIELD_WORD, .is_often_backend = true },
    { "down", .kind = FIELD_LIST },
    { "failover", .kind = FIELD_WORD },
    { "journaled", .kind = FIELD_LIST },
    { "previous", .kind = FIELD_LIST },
    { "warmup", .kind = FIELD_WORD },
    { "next", .kind = FIELD_LIST },
    { "resize_at", .kind = FIELD_WORD },
};

/* It is empty if there is no such field. */
static struct slice find_value(struct slice lines, const char *name)
{
    for (struct slice line; (line = line_next(&lines)).size;) {
        line = line_without_end(line);
        word_next(&line); /* STAT */
        if (slice_equals(word_next(&line), slice_of(name)))
            return word_next(&line);
    }
    return SLICE("");
}

/* Undoes ESCAPE_WORD. The caller frees the result, and `output` fails if memory runs out. */
static struct text unescape(struct slice word, struct text *output)
{
    struct text plain = { 0 };
    while (word.size) {
        const char *at = word.data;
        bool is_hex = word.size >= 4 && slice_starts_with(word, SLICE("\\x")) &&
                      isxdigit((unsigned char)at[2]) && isxdigit((unsigned char)at[3]);
        char byte = at[0];
        if (is_hex)
            byte = (char)strtol((char[]){ at[2], at[3], '\0' }, NULL, 16);
        text_add(&plain, (struct slice){ &byte, 1 });
        word = slice_after(word, is_hex ? 4 : 1 + slice_starts_with(word, SLICE("\\\\")));
    }
    output->failed |= plain.failed;
    return plain;
}

void answer_add_columns(struct text *output, struct slice key, struct slice lines, bool at_terminal)
{
    struct slice backend = find_value(lines, "backend"), separator = SLICE("\t");
    struct text name = unescape(backend, output);
    keys_add_field(output, key, at_terminal);
    text_add(output, separator);
    keys_add_field(output, backend.size ? text_slice(&name) : SLICE("-"), at_terminal);
    text_free(&name);
    for (const struct field *field = FIELDS; field < FIELDS + COUNT_OF(FIELDS); field++) {
        struct slice value = find_value(lines, field->name);
        if (field->is_json_only || slice_equals(value, field->is_often_backend ? backend : SLICE("")))
            continue;
        text_add(output, separator);
        text_printf(output, "%s=", field->name);
        text_add_escaped(output, value.size ? value : SLICE("-"), ESCAPE_RECEIVED);
        separator = SLICE(" ");
    }
    text_add(output, SLICE("\n"));
}

static void add_word(struct text *output, struct slice word)
{
    struct text plain = unescape(word, output);
    tool_add_quoted(output, text_slice(&plain));
    text_free(&plain);
}

static void add_list(struct text *output, struct slice list)
{
    text_add(output, SLICE("["));
    for (const char *comma; (comma = memchr(list.data, ',', list.size));) {
        add_word(output, slice_between(list.data, comma));
        text_add(output, SLICE(", "));
        list = slice_between(comma + 1, slice_end(list));
    }
    if (list.size)
        add_word(output, list);
    text_add(output, SLICE("]"));
}

void answer_add_json(struct text *output, struct slice key, struct slice lines)
{
    text_add(output, SLICE("{\"key\": "));
    tool_add_quoted(output, key);
    for (const struct field *field = FIELDS; field < FIELDS + COUNT_OF(FIELDS); field++) {
        struct slice value = find_value(lines, field->name);
        text_printf(output, ", \"%s\": ", field->name);
        if (field->kind == FIELD_LIST)
            add_list(output, value);
        else if (value.size)
            add_word(output, value);
        else
            text_add(output, SLICE("null"));
    }
    text_add(output, SLICE("}\n"));
}
