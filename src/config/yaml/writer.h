/* Writes one key and its value in the style of the text around it. The caller has indented the first line. */
#pragma once

#include "base/text.h"

/* Start it with `out` and the style. */
struct writer {
    struct text *out;
    bool is_flow;
    bool is_json;
    struct slice line_end; /* empty keeps a flow collection on one line */
    struct slice indent;   /* of the first line */
    struct slice step;     /* what each level adds to that */

    unsigned depth;
    bool is_first;    /* the innermost list or mapping has no entry yet */
    bool needs_space; /* a colon or a dash came last */
};

/* Each begins an entry, whose value comes next. `key` must need no quotes. */
void writer_key(struct writer *writer, const char *key);
void writer_item(struct writer *writer);

/* `bracket` is what flow style would have there. A list or a mapping must get at least one entry. */
void writer_open(struct writer *writer, char bracket);
void writer_close(struct writer *writer, char bracket);

/* A user's text. It is always quoted, so that no YAML reader takes 010 or no for anything but text. */
void writer_text(struct writer *writer, const char *text);

/* A keyword or a time, in quotes only where it needs them. */
void writer_word(struct writer *writer, const char *word);

/* With the digits that it takes to read the same number back. */
void writer_number(struct writer *writer, double number);

/* Returns a writer for the next value alone, which keeps it on one line. */
struct writer writer_on_one_line(struct writer *writer);
