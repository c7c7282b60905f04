#include "report/stat_lines.h"

#include <inttypes.h>

void stat_begin(struct text *text, const char *prefix)
{
    text_add(text, SLICE("STAT "));
    if (prefix) {
        text_add_escaped(text, slice_of(prefix), ESCAPE_WORD);
        text_add(text, SLICE(":"));
    }
}

void stat_add_word(struct text *text, const char *prefix, const char *name, struct slice value)
{
    stat_begin(text, prefix);
    text_printf(text, "%s ", name);
    text_add_escaped(text, value, ESCAPE_WORD);
    text_add(text, SLICE("\r\n"));
}

void stat_add_number(struct text *text, const char *prefix, const char *name, uint64_t value)
{
    stat_begin(text, prefix);
    text_printf(text, "%s %" PRIu64 "\r\n", name, value);
}

void stat_add_phrase(struct text *text, const char *phrase)
{
    while (*phrase) {
        size_t size = strcspn(phrase, " _");
        text_add_escaped(text, (struct slice){ phrase, size }, ESCAPE_WORD);
        phrase += size;
        if (*phrase)
            text_add(text, *phrase++ == ' ' ? SLICE("_") : SLICE("\\x5f"));
    }
}

void stat_add_list_item(struct text *text, const char *item)
{
    for (const char *comma; (comma = strchr(item, ',')); item = comma + 1) {
        text_add_escaped(text, slice_between(item, comma), ESCAPE_WORD);
        text_add(text, SLICE("\\x2c"));
    }
    text_add_escaped(text, slice_of(item), ESCAPE_WORD);
}

void stat_lines_send(struct text *text, struct request *request)
{
    text_add(text, SLICE("END\r\n"));
    struct reply reply = { .kind = REPLY_STATS, .bytes.slice = text_slice(text), .line_size = text->size };
    if (text->failed)
        request_fail(request, FAILURE_RESOURCES);
    else
        request_end(request, &(struct outcome){ .reply = reply });
    text_free(text);
}
