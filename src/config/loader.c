#include "config/loader.h"

#include <stdarg.h>
#include <stdio.h>

#include "base/variable.h"

enum { SHOWN_MAX = 60 };

/* Writes the field's place and the message to `out`. Returns false if memory ran out. */
static bool locate(const struct loader *loader, const struct field *field, const char *message,
                   struct error *out)
{
    struct text line = { 0 };
    if (loader->path) {
        text_printf(&line, field->line ? "%s:%u: " : "%s: ", loader->path, field->line);
        field_add_path(field, &line);
        text_add(&line, field->parent ? SLICE(": ") : SLICE(""));
    }
    text_add(&line, slice_of(message));
    bool ok = !line.failed;
    error_format(out, "%s", ok ? text_slice(&line).data : "out of memory");
    text_free(&line);
    return ok;
}

void loader_error(struct loader *loader, const struct field *field, const char *format, ...)
{
    struct error cause;
    va_list arguments;
    va_start(arguments, format);
    vsnprintf(cause.message, sizeof cause.message, format, arguments);
    va_end(arguments);
    if (field_is(field, NODE_TEXT))
        variable_explain(slice_of(field->value->text), &cause);
    locate(loader, field, cause.message, loader->error);
}

static const char *describe(const struct node *node)
{
    if (!node || node->kind == NODE_NULL)
        return "nothing";
    if (node->kind == NODE_LIST)
        return node->count ? "a list" : "an empty list";
    return node->count ? "a mapping" : "an empty mapping";
}

void loader_expected(struct loader *loader, const struct field *field, const char *format, ...)
{
    struct error wanted;
    va_list arguments;
    va_start(arguments, format);
    vsnprintf(wanted.message, sizeof wanted.message, format, arguments);
    va_end(arguments);
    if (field_is(field, NODE_TEXT))
        loader_error(loader, field, "expected %s, got \"%.*s%s\"", wanted.message, SHOWN_MAX,
                     field->value->text, strlen(field->value->text) > SHOWN_MAX ? "..." : "");
    else
        loader_error(loader, field, "expected %s, got %s", wanted.message, describe(field->value));
}

struct first_seen loader_first_seen(const struct field *first)
{
    struct first_seen note = { "" };
    if (first->line)
        snprintf(note.text, sizeof note.text, "; the first is on line %u", first->line);
    return note;
}

/* A backend's line is checked twice if both of a resize's layouts have it. */
static bool has_warning(const struct loader *loader, const char *message)
{
    for (size_t i = 0; i < loader->config->warning_count; i++)
        if (strcmp(loader->warnings[i], message) == 0)
            return true;
    return false;
}

void loader_warn(struct loader *loader, const struct field *field, const char *format, ...)
{
    size_t *count = &loader->config->warning_count;
    if (*count > CONFIG_WARNINGS_MAX)
        return;
    struct error cause, warning;
    va_list arguments;
    va_start(arguments, format);
    vsnprintf(cause.message, sizeof cause.message, format, arguments);
    va_end(arguments);
    const char *message = *count < CONFIG_WARNINGS_MAX ? cause.message : "further warnings are left out";
    bool is_located = locate(loader, field, message, &warning);
    if (is_located && has_warning(loader, warning.message))
        return;
    const char *kept = is_located ? arena_string(&loader->config->arena, slice_of(warning.message)) : NULL;
    if (kept)
        loader->warnings[(*count)++] = kept;
    else
        loader->lost_warning = true;
}

void loader_warn_of_variable(struct loader *loader, const struct field *field, const char *text)
{
    struct error note;
    if (variable_describe(slice_of(text), &note))
        loader_warn(loader, field, "%s, so it is taken as written", note.message);
}

static void *checked(struct loader *loader, void *memory)
{
    if (!memory)
        error_format(loader->error, "out of memory");
    return memory;
}

void *loader_array(struct loader *loader, size_t count, size_t size)
{
    return checked(loader, arena_array(&loader->config->arena, count, size));
}

char *loader_string(struct loader *loader, struct slice text)
{
    return checked(loader, arena_string(&loader->config->arena, text));
}

void *loader_scratch(struct loader *loader, size_t count, size_t size)
{
    return checked(loader, arena_array(&loader->scratch, count, size));
}

size_t loader_find_pool(const struct loader *loader, const char *name)
{
    for (size_t i = 0; i < loader->draft_count; i++)
        if (strcmp(loader->drafts[i].pool.name, name) == 0)
            return i;
    return NO_POOL;
}
