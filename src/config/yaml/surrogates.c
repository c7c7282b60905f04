/*
 * A backslash starts an escape only between double quotes, and only libyaml can tell where those are. So its
 * scanner first reads a copy of the source in which the surrogates are masked.
 */
#include "config/yaml/surrogates.h"

#include <stdio.h>
#include <stdlib.h>
#include <yaml.h>

#include "config/limits.h"

enum { ESCAPE_SIZE = 6, PAIR_SIZE = 2 * ESCAPE_SIZE, HIGH = 0xd800, LOW = 0xdc00, LAST = 0xdfff };

/* The source while it is rewritten. It only shrinks, so `written` never passes `read`. */
struct rewrite {
    struct text *source;
    size_t read;
    size_t written;
    unsigned line; /* of the byte at `read` */
    struct syntax_error *syntax;
};

/* Returns the surrogate whose escape starts `string`, or 0. */
static unsigned surrogate_at(const char *string)
{
    char digits[5];
    if (string[0] != '\\' || string[1] != 'u' || strnlen(string, ESCAPE_SIZE) < ESCAPE_SIZE)
        return 0;
    snprintf(digits, sizeof digits, "%.4s", string + 2);
    unsigned long value = strtoul(digits, NULL, 16);
    return value >= HIGH && value <= LAST ? (unsigned)value : 0;
}

static bool has_surrogate(const char *string)
{
    while ((string = strchr(string, '\\')) && !surrogate_at(string))
        string++;
    return string != NULL;
}

/* Also masks all that is not ASCII, so that libyaml's positions, which count characters, are offsets. */
static void mask(struct text *copy)
{
    for (char *at = copy->data; *at; at++) {
        if (surrogate_at(at))
            at[2] = '0';
        else if ((uint8_t)*at >= 0x80)
            *at = 'x';
    }
}

static void copy_up_to(struct rewrite *rewrite, size_t end)
{
    char *data = rewrite->source->data;
    while (rewrite->read < end) {
        rewrite->line += data[rewrite->read] == '\n';
        data[rewrite->written++] = data[rewrite->read++];
    }
}

static bool join_pair(struct rewrite *rewrite)
{
    char *data = rewrite->source->data;
    unsigned high = surrogate_at(data + rewrite->read),
             low = surrogate_at(data + rewrite->read + ESCAPE_SIZE);
    if (high >= LOW || low < LOW)
        return SYNTAX_FAIL(
            rewrite->syntax, rewrite->line,
            "the escape for U+%04X is half of a surrogate pair, and the other half is missing; "
            "write the whole pair, or the character itself",
            high);
    unsigned code_point = 0x10000 + ((high - HIGH) << 10) + (low - LOW);
    rewrite->written += (size_t)snprintf(data + rewrite->written, PAIR_SIZE, "\\U%08x", code_point);
    rewrite->read += PAIR_SIZE;
    return true;
}

static bool rewrite_quoted(struct rewrite *rewrite, size_t end)
{
    while (rewrite->read < end) {
        const char *at = rewrite->source->data + rewrite->read;
        if (!surrogate_at(at))
            copy_up_to(rewrite, MIN(end, rewrite->read + (*at == '\\' ? 2 : 1)));
        else if (!join_pair(rewrite))
            return false;
    }
    return true;
}

static int depth_change(yaml_token_type_t type)
{
    if (type == YAML_FLOW_SEQUENCE_START_TOKEN || type == YAML_FLOW_MAPPING_START_TOKEN)
        return 1;
    return type == YAML_FLOW_SEQUENCE_END_TOKEN || type == YAML_FLOW_MAPPING_END_TOKEN ? -1 : 0;
}

/* Stops at the limit of depth, since the scanner takes quadratic time in it. */
static bool rewrite_tokens(struct rewrite *rewrite, yaml_parser_t *scanner)
{
    yaml_token_t token;
    for (int depth = 0; depth >= 0 && depth <= CONFIG_DEPTH_MAX && yaml_parser_scan(scanner, &token);) {
        bool is_last = token.type == YAML_STREAM_END_TOKEN;
        bool is_quoted =
            token.type == YAML_SCALAR_TOKEN && token.data.scalar.style == YAML_DOUBLE_QUOTED_SCALAR_STYLE;
        size_t start = token.start_mark.index, end = token.end_mark.index;
        depth += depth_change(token.type);
        yaml_token_delete(&token);
        copy_up_to(rewrite, is_last ? rewrite->source->size : start);
        if (is_last)
            return true;
        if (is_quoted && !rewrite_quoted(rewrite, end))
            return false;
    }
    if (scanner->error == YAML_MEMORY_ERROR)
        return SYNTAX_FAIL(rewrite->syntax, 0, "out of memory");
    /* The file has another mistake. The parser must report that one, and not a pair before it. */
    return rewrite_quoted(rewrite, rewrite->source->size);
}

static bool rewrite_source(struct text *source, struct slice masked, struct syntax_error *syntax)
{
    yaml_parser_t scanner;
    if (!yaml_parser_initialize(&scanner))
        return SYNTAX_FAIL(syntax, 0, "out of memory");
    yaml_parser_set_input_string(&scanner, (const unsigned char *)masked.data, masked.size);
    struct rewrite rewrite = { .source = source, .line = 1, .syntax = syntax };
    bool ok = rewrite_tokens(&rewrite, &scanner);
    yaml_parser_delete(&scanner);
    source->size = rewrite.written;
    source->data[source->size] = '\0';
    return ok;
}

bool surrogates_join(struct text *source, struct syntax_error *syntax)
{
    if (!has_surrogate(text_slice(source).data))
        return true;
    struct text copy = { 0 };
    text_add(&copy, text_slice(source));
    if (copy.failed)
        return SYNTAX_FAIL(syntax, 0, "out of memory");
    mask(&copy);
    bool ok = rewrite_source(source, text_slice(&copy), syntax);
    text_free(&copy);
    return ok;
}
