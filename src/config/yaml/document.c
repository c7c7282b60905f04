/*
 * libyaml's own loader has no limits, and its scanner takes quadratic time in the depth of [ and {. So this
 * reads one event at a time, and stops as soon as the tree refuses one.
 */
#include "config/yaml/document.h"

#include <stdint.h>
#include <strings.h>
#include <yaml.h>

#include "config/yaml/cause.h"
#include "config/yaml/surrogates.h"
#include "config/yaml/tree.h"

#define STANDARD_TAGS "tag:yaml.org,2002:"

static const struct node EMPTY = { .kind = NODE_NULL, .text = "" };

static unsigned line_of(yaml_mark_t mark)
{
    return (unsigned)mark.line + 1;
}

static bool report_parser(const yaml_parser_t *parser, struct slice source, struct syntax_error *syntax)
{
    if (parser->error == YAML_MEMORY_ERROR || !parser->problem)
        return SYNTAX_FAIL(syntax, 0, "out of memory");
    unsigned line = parser->error == YAML_READER_ERROR ? source_line_at(source, parser->problem_offset)
                                                       : line_of(parser->problem_mark);
    unsigned start = parser->context ? line_of(parser->context_mark) : line;
    struct error cause;
    likely_cause(source, parser->problem, line, start, &cause);
    const char *separator = *cause.message ? "; " : "";
    if (start == line)
        return SYNTAX_FAIL(syntax, line, "not valid YAML: %s%s%s", parser->problem, separator, cause.message);
    return SYNTAX_FAIL(syntax, line, "not valid YAML: %s, %s that starts on line %u%s%s", parser->problem,
                       parser->context, start, separator, cause.message);
}

/* A tag such as !include asks for something that would silently not happen. */
static bool check_tag(struct tree *tree, const yaml_char_t *tag, unsigned line)
{
    const char *text = (const char *)tag;
    if (!text || strcmp(text, "!") == 0 ||
        (slice_starts_with(slice_of(text), SLICE(STANDARD_TAGS)) &&
         strcmp(text, STANDARD_TAGS "binary") != 0))
        return true;
    return SYNTAX_FAIL(tree->syntax, line,
                       "the tag %.60s has no meaning here; text that starts with ! needs quotes", text);
}

static bool is_null(const yaml_event_t *event)
{
    const char *text = (const char *)event->data.scalar.value, *tag = (const char *)event->data.scalar.tag;
    if (tag)
        return strcmp(tag, YAML_NULL_TAG) == 0;
    return event->data.scalar.style == YAML_PLAIN_SCALAR_STYLE &&
           (!*text || strcmp(text, "~") == 0 || strcasecmp(text, "null") == 0);
}

static bool add_scalar(struct tree *tree, const yaml_event_t *event, unsigned line)
{
    struct slice text = { (const char *)event->data.scalar.value, event->data.scalar.length };
    /* A stray --- before or after the document makes an empty one, which does no harm. */
    if (tree->depth == 0 && is_null(event))
        return true;
    return check_tag(tree, event->data.scalar.tag, line) &&
           tree_add_scalar(tree, is_null(event) ? NODE_NULL : NODE_TEXT, text,
                           (const char *)event->data.scalar.anchor, line);
}

static bool add_event(struct tree *tree, const yaml_event_t *event)
{
    unsigned line = line_of(event->start_mark);
    tree->event = (struct span){ (unsigned)event->start_mark.index, (unsigned)event->end_mark.index };
    switch (event->type) {
    case YAML_SCALAR_EVENT:
        return add_scalar(tree, event, line);
    case YAML_ALIAS_EVENT:
        return tree_add_alias(tree, (const char *)event->data.alias.anchor, line);
    case YAML_SEQUENCE_START_EVENT:
        return check_tag(tree, event->data.sequence_start.tag, line) &&
               tree_open(tree, NODE_LIST, (const char *)event->data.sequence_start.anchor, line);
    case YAML_MAPPING_START_EVENT:
        return check_tag(tree, event->data.mapping_start.tag, line) &&
               tree_open(tree, NODE_MAPPING, (const char *)event->data.mapping_start.anchor, line);
    case YAML_SEQUENCE_END_EVENT:
    case YAML_MAPPING_END_EVENT:
        return tree_close(tree);
    default:
        return true;
    }
}

static bool add_events(struct tree *tree, yaml_parser_t *parser, struct slice source)
{
    for (;;) {
        yaml_event_t event;
        if (!yaml_parser_parse(parser, &event))
            return report_parser(parser, source, tree->syntax);
        const struct node *first = tree->root;
        bool is_last = event.type == YAML_STREAM_END_EVENT, ok = add_event(tree, &event);
        if (ok && first && (tree->depth || tree->root != first))
            ok = SYNTAX_FAIL(tree->syntax, line_of(event.start_mark),
                             "expected one YAML document, but a second starts here");
        yaml_event_delete(&event);
        if (!ok || is_last)
            return ok;
    }
}

/*
 * libyaml compares each %TAG with all before it, and gives no event until it has read them all. It then
 * copies a directive into each tag that uses it.
 */
static bool check_directives(struct slice source, struct syntax_error *syntax)
{
    struct slice rest = source;
    for (const char *found; (found = memmem(rest.data, rest.size, "%TAG", 4));) {
        if (found == source.data || found[-1] == '\n' || (uint8_t)found[-1] >= 0x80)
            return SYNTAX_FAIL(syntax, source_line_at(source, (size_t)(found - source.data)),
                               "a %%TAG directive has no meaning here");
        rest = slice_between(found + 1, slice_end(source));
    }
    return true;
}

static const struct node *parse_source(struct slice source, struct arena *arena, struct syntax_error *syntax)
{
    yaml_parser_t parser;
    if (!yaml_parser_initialize(&parser)) {
        (void)SYNTAX_FAIL(syntax, 0, "out of memory");
        return NULL;
    }
    yaml_parser_set_encoding(&parser, YAML_UTF8_ENCODING);
    yaml_parser_set_input_string(&parser, (const unsigned char *)source.data, source.size);
    struct tree tree;
    tree_init(&tree, arena, syntax);
    bool ok = add_events(&tree, &parser, source);
    tree_finish(&tree);
    yaml_parser_delete(&parser);
    if (!ok)
        return NULL;
    return tree.root ? tree.root : &EMPTY;
}

const struct node *document_parse(struct slice bytes, struct arena *arena, struct syntax_error *syntax)
{
    struct text source = { 0 };
    const struct node *root = NULL;
    if (source_prepare(bytes, &source, syntax) && check_directives(text_slice(&source), syntax) &&
        surrogates_join(&source, syntax))
        root = parse_source(text_slice(&source), arena, syntax);
    text_free(&source);
    return root;
}
