#include "config/yaml/writer.h"

#include <stdio.h>
#include <stdlib.h>

#include "base/utf8.h"

static void start_line(const struct writer *writer)
{
    text_add(writer->out, writer->line_end);
    text_add(writer->out, writer->indent);
    for (unsigned level = 0; level < writer->depth; level++)
        text_add(writer->out, writer->step);
}

static void start_entry(struct writer *writer)
{
    if (writer->depth == 0)
        return;
    if (writer->is_flow && !writer->is_first)
        text_add(writer->out, writer->line_end.size ? SLICE(",") : SLICE(", "));
    if (writer->line_end.size)
        start_line(writer);
    writer->is_first = writer->needs_space = false;
}

static void start_value(struct writer *writer)
{
    if (writer->needs_space)
        text_add(writer->out, SLICE(" "));
    writer->needs_space = false;
}

void writer_key(struct writer *writer, const char *key)
{
    start_entry(writer);
    text_printf(writer->out, writer->is_json ? "\"%s\":" : "%s:", key);
    writer->needs_space = true;
}

void writer_item(struct writer *writer)
{
    start_entry(writer);
    if (!writer->is_flow)
        text_add(writer->out, SLICE("-"));
    writer->needs_space = !writer->is_flow;
}

void writer_open(struct writer *writer, char bracket)
{
    if (writer->is_flow) {
        start_value(writer);
        text_printf(writer->out, "%c", bracket);
    }
    writer->depth++;
    writer->is_first = true;
}

void writer_close(struct writer *writer, char bracket)
{
    writer->depth--;
    if (writer->is_flow && writer->line_end.size)
        start_line(writer);
    if (writer->is_flow)
        text_printf(writer->out, "%c", bracket);
    writer->is_first = false;
}

static void add_escape(const struct writer *writer, uint32_t code_point)
{
    uint32_t above = code_point - 0x10000;
    if (code_point <= 0xffff)
        text_printf(writer->out, "\\u%04x", code_point);
    else if (writer->is_json)
        text_printf(writer->out, "\\u%04x\\u%04x", 0xd800 + (above >> 10), 0xdc00 + (above & 0x3ff));
    else
        text_printf(writer->out, "\\U%08x", code_point);
}

void writer_text(struct writer *writer, const char *text)
{
    start_value(writer);
    text_add(writer->out, SLICE("\""));
    for (struct slice rest = slice_of(text); rest.size;) {
        uint32_t code_point = (uint8_t)rest.data[0];
        size_t size = MAX(utf8_decode(rest, &code_point), 1);
        if (is_hidden_character(code_point) || code_point == 0xa0 || code_point == 0xfffe ||
            code_point == 0xffff)
            add_escape(writer, code_point);
        else
            text_printf(writer->out, "%s%.*s", code_point == '"' || code_point == '\\' ? "\\" : "", (int)size,
                        rest.data);
        rest = slice_after(rest, size);
    }
    text_add(writer->out, SLICE("\""));
}

void writer_word(struct writer *writer, const char *word)
{
    /* Some readers refuse a bare colon between brackets. */
    bool needs_quotes = writer->is_json || (writer->is_flow && strchr(word, ':'));
    start_value(writer);
    text_printf(writer->out, needs_quotes ? "\"%s\"" : "%s", word);
}

void writer_number(struct writer *writer, double number)
{
    char digits[32];
    snprintf(digits, sizeof digits, "%.15g", number);
    start_value(writer);
    text_printf(writer->out, "%.*g", strtod(digits, NULL) == number ? 15 : 17, number);
}

struct writer writer_on_one_line(struct writer *writer)
{
    start_value(writer);
    return (struct writer){ .out = writer->out, .is_flow = true, .is_json = writer->is_json };
}
