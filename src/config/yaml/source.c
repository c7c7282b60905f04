#include "config/yaml/source.h"

#include <errno.h>
#include <iconv.h>
#include <openssl/crypto.h>

#include "base/utf8.h"
#include "config/limits.h"
#include "config/secret.h"

#define UTF8_MARK "\xef\xbb\xbf"

/* With this width, a key one tab deeper than a list's "- " lines up with the key after the dash. */
#define TAB_AS_SPACES "  "

struct slice source_take_line(struct slice *rest)
{
    size_t size = 0;
    while (size < rest->size && rest->data[size] != '\n' && rest->data[size] != '\r')
        size++;
    struct slice line = { rest->data, size };
    *rest = slice_after(*rest, size);
    *rest = slice_after(*rest, slice_starts_with(*rest, SLICE("\r\n")) ? 2 : MIN(rest->size, 1));
    return line;
}

unsigned source_line_at(struct slice source, size_t offset)
{
    unsigned number = 1;
    for (size_t i = 0; i < MIN(offset, source.size); i++)
        number += source.data[i] == '\n';
    return number;
}

struct slice source_line(struct slice source, unsigned number)
{
    struct slice line = SLICE("");
    for (unsigned i = 0; i < number; i++)
        line = source_take_line(&source);
    return line;
}

/*
 * As in YAML's own rule: by the mark or, since a document starts in ASCII, by where the zero bytes are.
 * Returns NULL for UTF-8.
 */
static const char *wide_encoding(struct slice bytes)
{
    if (bytes.size < 4)
        return NULL;
    const char *start = bytes.data;
    bool is_little = slice_starts_with(bytes, SLICE("\xff\xfe")) || (start[0] && !start[1]);
    if (is_little)
        return start[2] || start[3] ? "UTF-16LE" : "UTF-32LE";
    if (slice_starts_with(bytes, SLICE("\xfe\xff")) || (!start[0] && start[1]))
        return "UTF-16BE";
    return !start[0] && start[3] ? "UTF-32BE" : NULL;
}

static bool transcode(struct slice bytes, const char *encoding, struct text *utf8,
                      struct syntax_error *syntax)
{
    iconv_t converter = iconv_open("UTF-8", encoding);
    if ((intptr_t)converter == -1)
        return SYNTAX_FAIL(syntax, 0, "cannot read %s here (%s); save the file as UTF-8", encoding,
                           strerror(errno));
    char *in = (char *)bytes.data;
    bool ok = true;
    while (ok && bytes.size) {
        char chunk[16 * KB], *out = chunk;
        size_t room = sizeof chunk;
        ok = iconv(converter, &in, &bytes.size, &out, &room) != (size_t)-1 || errno == E2BIG;
        secret_add(utf8, slice_between(chunk, out));
        OPENSSL_cleanse(chunk, (size_t)(out - chunk));
    }
    iconv_close(converter);
    return ok || SYNTAX_FAIL(syntax, source_line_at(text_slice(utf8), utf8->size),
                             "the file starts as %s but does not go on so; save it as UTF-8", encoding);
}

/* The size of the space or tab that starts `line`, or 0. Text pasted from a web page has no-break spaces. */
static size_t blank_size(struct slice line)
{
    if (slice_starts_with(line, SLICE("\u00a0")))
        return 2;
    return line.size && (line.data[0] == ' ' || line.data[0] == '\t');
}

static bool has_content(struct slice line)
{
    while (blank_size(line))
        line = slice_after(line, blank_size(line));
    return line.size && line.data[0] != '#';
}

/* If so, a tab's width would decide which lines belong together, and that is not for chashd to guess. */
static bool indents_with_spaces(struct slice text)
{
    while (text.size) {
        struct slice line = source_take_line(&text);
        if (has_content(line) && blank_size(line) && line.data[0] != '\t')
            return true;
    }
    return false;
}

static void add_line(struct text *source, struct slice line, bool expands_tabs)
{
    struct slice tab = expands_tabs || !has_content(line) ? SLICE(TAB_AS_SPACES) : SLICE("\t");
    for (; blank_size(line); line = slice_after(line, blank_size(line)))
        text_add(source, line.data[0] == '\t' ? tab : SLICE(" "));
    if (slice_starts_with(line, SLICE("-")) && blank_size(slice_after(line, 1))) {
        text_add(source, SLICE("- "));
        line = slice_after(line, 1 + blank_size(slice_after(line, 1)));
    }
    text_add(source, line);
    text_add(source, SLICE("\n"));
}

/* On any line, because files that were joined keep each one's mark. */
static struct slice after_marks(struct slice line)
{
    while (slice_starts_with(line, SLICE(UTF8_MARK)))
        line = slice_after(line, strlen(UTF8_MARK));
    return line;
}

struct slice source_indent(struct slice line)
{
    struct slice rest = line = after_marks(line);
    while (blank_size(rest))
        rest = slice_after(rest, blank_size(rest));
    return slice_between(line.data, rest.data);
}

bool source_normalise(struct slice utf8, struct text *source)
{
    bool expands_tabs = !indents_with_spaces(utf8);
    while (utf8.size)
        add_line(source, after_marks(source_take_line(&utf8)), expands_tabs);
    return !source->failed;
}

static bool check_characters(struct slice source, struct syntax_error *syntax)
{
    for (size_t at = 0, size; at < source.size; at += size) {
        uint32_t code_point;
        size = utf8_decode(slice_after(source, at), &code_point);
        if (size == 0)
            return SYNTAX_FAIL(syntax, source_line_at(source, at),
                               "the byte 0x%02x is not UTF-8; save the file as UTF-8",
                               (uint8_t)source.data[at]);
        if (code_point < ' ' && code_point != '\n' && code_point != '\t')
            return SYNTAX_FAIL(syntax, source_line_at(source, at),
                               "expected text, got the control character 0x%02x", code_point);
    }
    return true;
}

bool source_decode(struct slice bytes, struct text *utf8, struct syntax_error *syntax)
{
    const char *encoding = wide_encoding(bytes);
    if (!encoding)
        secret_add(utf8, bytes);
    bool ok = !encoding || transcode(bytes, encoding, utf8, syntax);
    return utf8->failed ? SYNTAX_FAIL(syntax, 0, "out of memory") : ok;
}

bool source_prepare(struct slice bytes, struct text *source, struct syntax_error *syntax)
{
    if (bytes.size > CONFIG_BYTES_MAX)
        return SYNTAX_FAIL(syntax, 0, "the file is larger than the limit of %d MB", CONFIG_BYTES_MAX >> 20);
    struct text utf8 = { 0 };
    bool ok = source_decode(bytes, &utf8, syntax) &&
              (source_normalise(text_slice(&utf8), source) || SYNTAX_FAIL(syntax, 0, "out of memory"));
    text_free(&utf8);
    return ok && check_characters(text_slice(source), syntax);
}
