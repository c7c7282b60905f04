#include "config/yaml/editor.h"

#include "config/yaml/field.h"
#include "config/yaml/positions.h"

/* Replaces a part of the original, which may be empty. */
struct edit {
    struct edit *next;
    struct slice part;
    struct text text;
};

/* A key and its value. */
struct addition {
    const char *key;
    value_writer *write;
    const void *context;
};

bool editor_open(struct editor *editor, struct slice bytes, struct syntax_error *syntax)
{
    editor->root = document_parse(bytes, &editor->arena, syntax);
    if (!editor->root || !source_decode(bytes, &editor->original, syntax))
        return false;
    editor->offsets = positions_map(text_slice(&editor->original), &editor->arena);
    return editor->offsets || SYNTAX_FAIL(syntax, 0, "out of memory");
}

void editor_close(struct editor *editor)
{
    for (struct edit *edit = editor->edits; edit; edit = edit->next)
        text_free(&edit->text);
    text_free(&editor->original);
    arena_free(&editor->arena);
}

static const char *place_of(const struct editor *editor, unsigned position)
{
    return editor->original.data + editor->offsets[position];
}

static const char *end_of_line(const char *at)
{
    return at + strcspn(at, "\r\n");
}

/* The LF, CRLF or CR at `at`. Empty at the end of the text. */
static struct slice line_end_at(const char *at)
{
    return (struct slice){ at, strncmp(at, "\r\n", 2) == 0 ? 2 : *at != '\0' };
}

static struct slice indent_at(const struct editor *editor, const char *at)
{
    while (at > editor->original.data && at[-1] != '\n' && at[-1] != '\r')
        at--;
    return source_indent(slice_between(at, end_of_line(at)));
}

/* Indents as the mapping's first key does, and each level by as much as that key is deeper than its owner. */
static struct writer writer_for(const struct editor *editor, const struct entry *owner, struct text *out)
{
    const char *first_key = place_of(editor, owner->value->entries_span.start);
    struct slice indent = indent_at(editor, first_key),
                 outer = indent_at(editor, place_of(editor, owner->span.start));
    struct writer writer = { .out = out, .is_flow = owner->value->is_flow, .indent = indent };
    writer.is_json = writer.is_flow && *first_key == '"';
    if (!writer.is_flow || slice_end(indent) == first_key)
        writer.line_end = line_end_at(end_of_line(editor->original.data));
    bool is_deeper = indent.size > outer.size && slice_starts_with(indent, outer);
    if (is_deeper)
        writer.step = slice_after(indent, outer.size);
    else
        writer.step = writer.is_flow ? SLICE("") : SLICE("  ");
    return writer;
}

static void write_addition(struct writer *writer, const struct addition *addition)
{
    writer_key(writer, addition->key);
    addition->write(writer, addition->context);
}

static void write_on_new_line(struct writer *writer, const struct addition *addition)
{
    text_add(writer->out, writer->line_end);
    text_add(writer->out, writer->indent);
    write_addition(writer, addition);
}

/* An alias has no text of its own to add to, so it becomes the merge key of a new mapping. */
static struct slice wrap_alias(struct slice alias, const struct addition *addition, struct text *out)
{
    text_printf(out, "{<<: %.*s, ", (int)alias.size, alias.data);
    write_addition(&(struct writer){ .out = out, .is_flow = true }, addition);
    text_add(out, SLICE("}"));
    return alias;
}

/* A block scalar's span takes in the line ends after it. */
static const char *end_in_block(const char *end)
{
    while (strchr(" \t\r\n", end[-1]))
        end--;
    return end;
}

/* Comments that follow a mapping and are indented as its keys are, or more, belong to what it already has. */
static struct slice append_to_block(struct writer *writer, const char *last, const struct addition *addition)
{
    const char *at = end_of_line(end_in_block(last));
    for (;;) {
        const char *next = slice_end(line_end_at(at)), *end = end_of_line(next);
        struct slice indent = source_indent(slice_between(next, end));
        if (*slice_end(indent) != '#' || indent.size < writer->indent.size)
            break;
        at = end;
    }
    write_on_new_line(writer, addition);
    return slice_between(at, at);
}

/* If the last entry ends its line, that line keeps its comment. */
static struct slice append_to_flow(struct writer *writer, const char *last, const struct addition *addition)
{
    if (writer->line_end.size == 0) {
        text_add(writer->out, SLICE(", "));
        write_addition(writer, addition);
        return slice_between(last, last);
    }
    const char *rest = last + strspn(last, " \t,");
    struct slice kept = slice_between(last, strchr("#\r\n", *rest) ? end_of_line(rest) : last);
    bool has_comma = kept.size && memchr(last, ',', (size_t)(rest - last));
    text_add(writer->out, has_comma ? SLICE("") : SLICE(","));
    text_add(writer->out, kept);
    write_on_new_line(writer, addition);
    text_add(writer->out, has_comma ? SLICE(",") : SLICE(""));
    return kept;
}

static const struct entry *find_own_entry(const struct node *mapping, const char *key)
{
    for (const struct entry *entry = mapping->entries; entry < mapping->entries + mapping->count; entry++)
        if (!entry->is_merged && is_keyword(entry->key, key))
            return entry;
    return NULL;
}

/* Writes the new text to `out`, and returns the part of the original that it replaces. */
static struct slice compose(const struct editor *editor, const struct entry *owner,
                            const struct addition *addition, struct text *out)
{
    if (owner->is_alias)
        return wrap_alias(
            slice_between(place_of(editor, owner->alias_start), place_of(editor, owner->span.end)), addition,
            out);
    struct writer writer = writer_for(editor, owner, out);
    const struct entry *old = find_own_entry(owner->value, addition->key);
    if (old) {
        const char *end = place_of(editor, old->span.end);
        write_addition(&writer, addition);
        return slice_between(place_of(editor, old->span.start), writer.is_flow ? end : end_in_block(end));
    }
    const char *last = place_of(editor, owner->value->entries_span.end);
    return writer.is_flow ? append_to_flow(&writer, last, addition)
                          : append_to_block(&writer, last, addition);
}

bool editor_set(struct editor *editor, const struct entry *owner, const char *key, value_writer *write,
                const void *context)
{
    struct edit *edit = arena_array(&editor->arena, 1, sizeof *edit), **link = &editor->edits;
    if (!edit)
        return false;
    edit->part = compose(editor, owner, &(struct addition){ key, write, context }, &edit->text);
    while (*link && (*link)->part.data < edit->part.data)
        link = &(*link)->next;
    edit->next = *link;
    *link = edit;
    return !edit->text.failed;
}

void editor_render(const struct editor *editor, struct text *out)
{
    struct slice original = text_slice(&editor->original);
    const char *done = original.data;
    for (const struct edit *edit = editor->edits; edit; edit = edit->next) {
        /* A mapping can be defined within an entry that is replaced, and then goes with it. */
        if (edit->part.data < done)
            continue;
        text_add(out, slice_between(done, edit->part.data));
        text_add(out, text_slice(&edit->text));
        done = slice_end(edit->part);
    }
    text_add(out, slice_between(done, slice_end(original)));
}
