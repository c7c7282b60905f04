/*
 * Writes "STAT name value" lines, or with a prefix, "STAT prefix:name value". Spaces in the prefix and the
 * value are escaped.
 */
#pragma once

#include "base/text.h"
#include "link/request.h"

/* Adds all that comes before the name. `prefix` may be NULL, here and below. */
void stat_begin(struct text *text, const char *prefix);

void stat_add_word(struct text *text, const char *prefix, const char *name, struct slice value);
void stat_add_number(struct text *text, const char *prefix, const char *name, uint64_t value);

static inline void stat_add_string(struct text *text, const char *prefix, const char *name, const char *value)
{
    stat_add_word(text, prefix, name, slice_of(value));
}

/*
 * Adds a sentence to a value. pymemcache and Dalli cut a value at its first space, and \x20 is hard to read,
 * so a space becomes an underscore, and an underscore \x5f.
 */
void stat_add_phrase(struct text *text, const char *phrase);

/* Adds one of the items of a word that has commas between them. A comma of its own becomes \x2c. */
void stat_add_list_item(struct text *text, const char *item);

/* Ends the request with the lines and END, or with a failure if memory ran out. Frees the text. */
void stat_lines_send(struct text *text, struct request *request);
