/* Readers of the values that are not quantities. The comment after each gives the type of its target. */
#pragma once

#include "config/setting.h"

setting_reader read_flag;             /* bool */
setting_reader read_keyword;          /* an enum, whose values index the setting's `words` */
setting_reader read_text;             /* const char *, exactly as written */
setting_reader read_word;             /* const char *, not empty and without the spaces around it */
setting_reader read_path;             /* const char *, made absolute from the file's folder */
setting_reader read_hash_tag;         /* const char * */
setting_reader read_optional_address; /* const struct address *, left NULL for "off" */

/* For a key that is read later, once the settings or the pools that it depends on are known. */
setting_reader read_later;

/* Whether the field says true, yes or on. */
bool says_true(const struct field *field);

/* Whether the field says false, no, off or none, or has no value. */
bool says_off(const struct field *field);

/* Finds the field's keyword among `count` words. */
bool read_choice(struct loader *loader, const struct field *field, const char *const *words, size_t count,
                 size_t *index);

/* Parses `text`, a part of the field's value or all of it, without the spaces around it. */
bool read_address(struct loader *loader, const struct field *field, const char *text, uint16_t default_port,
                  struct address *address);

/* Checks that `name` can name a pool or a backend, and returns a kept copy. Returns NULL if not. */
const char *read_name(struct loader *loader, const struct field *field, const char *name);
