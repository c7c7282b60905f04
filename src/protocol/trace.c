#include "protocol/trace.h"

#include "protocol/base64.h"
#include "protocol/words.h"

enum { ENCODED_MAX = (TRACE_BACKEND_MAX + 2) / 3 * 4 };

_Static_assert((int)KEY_MAX <= (int)TRACE_BACKEND_MAX, "a prefix must fit too");

bool trace_find_arguments(struct slice line, struct slice *arguments)
{
    *arguments = line_without_end(line);
    return slice_equals(word_next(arguments), SLICE("trace"));
}

bool trace_set_rate(struct trace_filter *filter, struct slice number)
{
    uint32_t rate;
    if (word_to_uint32(number, &rate) != NUMBER_EXACT || rate < 1 || rate > TRACE_RATE_MAX)
        return false;
    filter->rate = rate;
    return true;
}

bool trace_set_prefix(struct trace_filter *filter, struct slice prefix)
{
    if (prefix.size == 0 || prefix.size > KEY_MAX)
        return false;
    memcpy(filter->prefix, prefix.data, prefix.size);
    filter->prefix_size = prefix.size;
    return true;
}

bool trace_set_backend(struct trace_filter *filter, struct slice name)
{
    if (name.size == 0 || name.size > TRACE_BACKEND_MAX || memchr(name.data, '\0', name.size))
        return false;
    memcpy(filter->backend, name.data, name.size);
    filter->backend[name.size] = '\0';
    return true;
}

static bool take_argument(struct slice word, struct trace_filter *filter)
{
    const char *equals = memchr(word.data, '=', word.size);
    if (!equals)
        return false;
    struct slice name = slice_between(word.data, equals), value = slice_after(word, name.size + 1);
    if (slice_equals(name, SLICE("rate")))
        return trace_set_rate(filter, value);
    char bytes[ENCODED_MAX];
    struct slice decoded = { bytes, value.size <= sizeof bytes ? base64_decode(value, bytes) : 0 };
    if (slice_equals(name, SLICE("prefix")))
        return trace_set_prefix(filter, decoded);
    return slice_equals(name, SLICE("backend")) && trace_set_backend(filter, decoded);
}

bool trace_parse_arguments(struct slice arguments, struct trace_filter *filter)
{
    *filter = (struct trace_filter){ .rate = TRACE_RATE_DEFAULT };
    for (struct slice word; (word = word_next(&arguments)).size;) {
        if (!take_argument(word, filter))
            return false;
    }
    return true;
}

static void add_argument(struct text *line, const char *name, struct slice value)
{
    char encoded[ENCODED_MAX + 1];
    if (value.size && base64_encode(value, encoded))
        text_printf(line, " %s=%s", name, encoded);
}

void trace_compose(struct text *line, const struct trace_filter *filter)
{
    text_printf(line, "trace rate=%u", filter->rate);
    add_argument(line, "prefix", (struct slice){ filter->prefix, filter->prefix_size });
    add_argument(line, "backend", slice_of(filter->backend));
    text_add(line, SLICE("\r\n"));
}
