/* Numbers, durations and sizes. Each reader keeps its value within the setting's `least` and `most`. */
#pragma once

#include "config/setting.h"

setting_reader read_count;    /* unsigned */
setting_reader read_amount;   /* size_t, a plain number */
setting_reader read_duration; /* micros */
setting_reader read_size;     /* size_t, in bytes */

/* Whether `text` is a finite number, in any of YAML's spellings but octal. */
bool parse_number(const char *text, double *number);

/* Whether `text` is a number of seconds, or a duration as a file spells it. */
bool parse_seconds(const char *text, double *seconds);

/* Whether `text` is a file mode in octal, such as 660, 0660 or 0o660. */
bool parse_mode(const char *text, mode_t *mode);

struct spelling {
    char text[32];
};

/* Each gives the value as a file would hold it, in the largest unit, up to h or GB, that keeps it whole. */
struct spelling spell_duration(micros duration);
struct spelling spell_size(size_t size);
