#include "config/yaml/cause.h"

#include "base/variable.h"

static bool holds(struct slice text, struct slice part)
{
    return memmem(text.data, text.size, part.data, part.size) != NULL;
}

static size_t indent_of(struct slice line)
{
    size_t size = 0;
    while (size < line.size && line.data[size] == ' ')
        size++;
    return size;
}

/* The line without its indentation, its comment and the spaces at its end. */
static struct slice content_of(struct slice line)
{
    line = slice_after(line, indent_of(line));
    const char *comment =
        line.size && line.data[0] == '#' ? line.data : memmem(line.data, line.size, " #", 2);
    if (comment)
        line = slice_between(line.data, comment);
    while (line.size && line.data[line.size - 1] == ' ')
        line.size--;
    return line;
}

/* libyaml notices some of these only on the next line. */
static const char *spelling_mistake(struct slice line, struct slice previous)
{
    line = slice_after(line, indent_of(line));
    if (slice_starts_with(line, SLICE("\t")))
        return "this line is indented with a tab and others with spaces: use spaces throughout";
    if (slice_starts_with(line, SLICE("```")))
        return "remove this Markdown fence";
    if (holds(line, SLICE("\u00a0")) || holds(previous, SLICE("\u00a0")))
        return "this line or the one before holds a no-break space (U+00A0): use a plain one";
    if (holds(line, SLICE("// ")) || holds(previous, SLICE("// ")))
        return "a comment starts with #, not //";
    if (holds(line, SLICE("[")) && holds(line, SLICE("]:")))
        return "an address that starts with [ needs quotes";
    if (holds(line, SLICE(": {name}")) || holds(line, SLICE(": {i}")))
        return "text that starts with { needs quotes";
    return NULL;
}

/* The first and the last line with content before some line. Both are empty if there is none. */
struct lines_above {
    struct slice first, last;
};

static struct lines_above lines_above(struct slice source, unsigned number)
{
    struct lines_above above = { SLICE(""), SLICE("") };
    for (unsigned i = 1; i < number; i++) {
        struct slice line = source_take_line(&source), content = content_of(line);
        if (content.size == 0 || slice_equals(content, SLICE("---")))
            continue;
        above.first = above.first.size ? above.first : line;
        above.last = line;
    }
    return above;
}

static bool is_item(struct slice line)
{
    return slice_starts_with(content_of(line), SLICE("- "));
}

/* Whether a line is "key: value", and leaves no bracket or quote open for the next line. */
static bool is_whole_entry(struct slice line)
{
    struct slice content = content_of(line);
    if (!holds(content, SLICE(": ")) || is_item(line))
        return false;
    bool opens = false;
    for (const char *opener = "[{\"'|>&"; *opener; opener++)
        opens |= memchr(content.data, *opener, content.size) != NULL;
    return !opens || strchr("]}\"'", content.data[content.size - 1]);
}

/* The other problems are within a line, or between brackets, where indentation means nothing. */
static bool may_be_indentation(const char *problem)
{
    return strstr(problem, "mapping values are not allowed") ||
           strstr(problem, "did not find expected key") ||
           strstr(problem, "did not find expected <document start>");
}

static const char *indentation_mistake(struct slice line, struct lines_above above)
{
    if (content_of(line).size == 0)
        return NULL;
    if (indent_of(line) < indent_of(above.first))
        return "the file starts further indented than this line: a pool's name may be missing at its top";
    if (indent_of(line) > indent_of(above.last) && is_whole_entry(above.last))
        return "the line before may have lost its indentation, or this one has too much";
    if (indent_of(line) < indent_of(above.last) && is_item(line))
        return "this line may have lost its indentation";
    return NULL;
}

static bool holds_key(struct slice line, const char *key)
{
    for (size_t i = 0; i + strlen(key) <= line.size; i++) {
        if (strncasecmp(line.data + i, key, strlen(key)) == 0)
            return true;
    }
    return false;
}

/* A password is never quoted, not even the part after a dollar sign. */
static bool describe_variable(struct slice line, struct error *cause)
{
    return !holds_key(line, "redis_auth") && !holds_key(line, "auth_file") && !holds_key(line, "password") &&
           variable_describe(content_of(line), cause);
}

void likely_cause(struct slice source, const char *problem, unsigned number, unsigned start,
                  struct error *cause)
{
    struct slice line = source_line(source, number);
    const char *mistake = spelling_mistake(line, source_line(source, number - 1));
    if (!mistake && may_be_indentation(problem))
        mistake = indentation_mistake(line, lines_above(source, number));
    if (mistake)
        error_format(cause, "%s", mistake);
    else if (!describe_variable(line, cause) && !describe_variable(source_line(source, start), cause))
        *cause->message = '\0';
}
