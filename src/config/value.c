#include "config/value.h"

#include <errno.h>
#include <limits.h>
#include <unistd.h>

#include "base/utf8.h"
#include "config/suggest.h"

static const char *const TRUE_WORDS[] = { "true", "yes", "on", "y", "1" };
static const char *const FALSE_WORDS[] = { "false", "no", "off", "n", "0" };

/* Returns the index of the field's keyword, or `count`. */
static size_t find_word(const struct field *field, const char *const *words, size_t count)
{
    size_t index = 0;
    while (index < count && !is_keyword(field->value->text, words[index]))
        index++;
    return index;
}

bool says_true(const struct field *field)
{
    return find_word(field, TRUE_WORDS, COUNT_OF(TRUE_WORDS)) < COUNT_OF(TRUE_WORDS);
}

static bool says_false(const struct field *field)
{
    return find_word(field, FALSE_WORDS, COUNT_OF(FALSE_WORDS)) < COUNT_OF(FALSE_WORDS);
}

bool says_off(const struct field *field)
{
    return field_is(field, NODE_NULL) || says_false(field) || is_keyword(field->value->text, "none");
}

bool read_flag(struct loader *loader, const struct field *field, const struct setting *setting, void *target)
{
    (void)setting;
    bool is_true = says_true(field);
    *(bool *)target = is_true;
    return is_true || says_false(field) || EXPECTED(loader, field, "true or false");
}

bool read_choice(struct loader *loader, const struct field *field, const char *const *words, size_t count,
                 size_t *index)
{
    *index = find_word(field, words, count);
    if (*index < count)
        return true;
    struct text list = { 0 };
    struct suggestion suggestion = { .typed = field->value->text };
    for (size_t i = 0; i < count; i++) {
        text_printf(&list, "%s%s", i == 0 ? "" : i + 1 < count ? ", " : " or ", words[i]);
        suggestion_consider(&suggestion, words[i]);
    }
    if (suggestion.best)
        loader_error(loader, field, "expected %s, got \"%s\"; did you mean \"%s\"?", text_slice(&list).data,
                     suggestion.typed, suggestion.best);
    else
        loader_expected(loader, field, "%s", text_slice(&list).data);
    text_free(&list);
    return false;
}

bool read_keyword(struct loader *loader, const struct field *field, const struct setting *setting,
                  void *target)
{
    size_t index;
    if (!read_choice(loader, field, setting->words, setting->word_count, &index))
        return false;
    /* To GCC and Clang, an enum with no negative value is an unsigned int. */
    *(unsigned *)target = (unsigned)index;
    return true;
}

static bool keep(struct loader *loader, struct slice text, void *target)
{
    const char *copy = loader_string(loader, text);
    *(const char **)target = copy;
    return copy != NULL;
}

bool read_text(struct loader *loader, const struct field *field, const struct setting *setting, void *target)
{
    (void)setting;
    if (!field_is(field, NODE_TEXT))
        return EXPECTED(loader, field, "text (in quotes, if it starts with { or [)");
    loader_warn_of_variable(loader, field, field->value->text);
    return keep(loader, slice_of(field->value->text), target);
}

bool read_word(struct loader *loader, const struct field *field, const struct setting *setting, void *target)
{
    (void)setting;
    struct slice word = trimmed(field->value->text);
    if (!field_is(field, NODE_TEXT) || word.size == 0)
        return EXPECTED(loader, field, "text");
    loader_warn_of_variable(loader, field, field->value->text);
    return keep(loader, word, target);
}

bool read_hash_tag(struct loader *loader, const struct field *field, const struct setting *setting,
                   void *target)
{
    size_t size = strlen(field->value->text);
    if (!field_is(field, NODE_TEXT) || (size != 0 && size != 2))
        return EXPECTED(loader, field, "two bytes in quotes, such as \"{}\", or \"\" for no tags");
    return keep(loader, slice_of(field->value->text), target);
}

/* Links are not followed, so a reload sees a folder whose link was switched. */
bool read_path(struct loader *loader, const struct field *field, const struct setting *setting, void *target)
{
    (void)setting;
    struct slice given = trimmed(field->value->text);
    if (!field_is(field, NODE_TEXT) || given.size == 0 || given.size >= PATH_MAX)
        return EXPECTED(loader, field, "a file's path");
    loader_warn_of_variable(loader, field, field->value->text);
    if (given.data[0] == '/')
        return keep(loader, given, target);

    char current[PATH_MAX];
    struct text path = { 0 };
    if (loader->path[0] != '/') {
        if (!getcwd(current, sizeof current))
            return REFUSE(loader, field, "cannot find the current folder: %s", strerror(errno));
        text_printf(&path, "%s/", current);
    }
    const char *slash = strrchr(loader->path, '/');
    text_add(&path, slice_between(loader->path, slash ? slash + 1 : loader->path));
    text_add(&path, given);
    bool ok = path.failed ? OUT_OF_MEMORY(loader) : keep(loader, text_slice(&path), target);
    text_free(&path);
    return ok;
}

bool read_address(struct loader *loader, const struct field *field, const char *text, uint16_t default_port,
                  struct address *address)
{
    struct slice bare = trimmed(text);
    if (!field_is(field, NODE_TEXT) || bare.size == 0)
        return EXPECTED(loader, field, "host:port, \"[v6]:port\" in quotes, or /socket");
    const char *copy = arena_string(&loader->scratch, bare);
    if (!copy)
        return OUT_OF_MEMORY(loader);
    struct error error;
    if (!address_parse(copy, default_port, address, &error)) {
        struct field shown = *field;
        shown.value =
            address_has_login(copy) ? NULL : field->value; /* or a $ in a password would be quoted */
        return REFUSE(loader, &shown, "%s", error.message);
    }
    loader_warn_of_variable(loader, field, copy);
    return true;
}

bool read_optional_address(struct loader *loader, const struct field *field, const struct setting *setting,
                           void *target)
{
    (void)setting;
    if (says_off(field))
        return true;
    struct address *address = loader_array(loader, 1, sizeof *address);
    *(const struct address **)target = address;
    return address && read_address(loader, field, field->value->text, 0, address);
}

bool read_later(struct loader *loader, const struct field *field, const struct setting *setting, void *target)
{
    (void)loader, (void)field, (void)setting, (void)target;
    return true;
}

static bool is_printable(struct slice text)
{
    while (text.size) {
        uint32_t code_point;
        size_t size = utf8_decode(text, &code_point);
        if (size == 0 || code_point < ' ' || (code_point >= 0x7f && code_point < 0xa0))
            return false;
        text = slice_after(text, size);
    }
    return true;
}

const char *read_name(struct loader *loader, const struct field *field, const char *name)
{
    struct slice text = slice_of(name);
    if (trimmed(name).size == 0 || text.size > CONFIG_NAME_MAX || !is_printable(text)) {
        loader_error(loader, field,
                     "expected a name of 1 to %d bytes with no control character, got \"%.60s\"",
                     CONFIG_NAME_MAX, name);
        return NULL;
    }
    if (trimmed(name).size != text.size)
        loader_warn(loader, field, "the name \"%s\" starts or ends with a space, which counts as part of it",
                    name);
    loader_warn_of_variable(loader, field, name);
    return loader_string(loader, text);
}
