/* Normalises a file for libyaml, however an editor saved it: its encoding, line ends and indentation. */
#pragma once

#include "base/error.h"
#include "base/text.h"

/* Why text cannot be read as a document, and where. */
struct syntax_error {
    unsigned line; /* from 1; 0 if no one line is at fault */
    struct error error;
    const char *duplicate_key; /* if that is the mistake; it lives as long as the nodes */
    bool is_at_top_level;      /* of the duplicate key */
};

/* Sets the line and the message, and gives false. */
#define SYNTAX_FAIL(syntax, at, ...) ((syntax)->line = (at), FAIL(&(syntax)->error, __VA_ARGS__))

/*
 * Writes `bytes` to the empty `source` as UTF-8 with no byte-order mark and with LF ending its lines. Tabs
 * that indent become spaces, where that can have only one meaning. The caller frees `source` either way.
 */
bool source_prepare(struct slice bytes, struct text *source, struct syntax_error *syntax);

/*
 * Its two steps. The first changes only the encoding, and also serves password files. The second changes only
 * the starts and the ends of lines, and fails only if memory runs out.
 */
bool source_decode(struct slice bytes, struct text *utf8, struct syntax_error *syntax);
bool source_normalise(struct slice utf8, struct text *source);

/* The blanks that start a line, after any byte-order mark. */
struct slice source_indent(struct slice line);

/* Takes one line from `rest`, and drops its LF, CRLF or CR. */
struct slice source_take_line(struct slice *rest);

/* The number of the line that holds the byte at `offset`. */
unsigned source_line_at(struct slice source, size_t offset);

/* The line with that number, without its end. Empty if there is none. */
struct slice source_line(struct slice source, unsigned number);
