/* A line that is being written. Its writers make sure that it fits. Private to protocol/. */
#pragma once

#include "protocol/base64.h"
#include "protocol/command.h"

struct line {
    char *data; /* has room for BACKEND_LINE_MAX bytes */
    size_t size;
};

static inline void line_add(struct line *line, struct slice bytes)
{
    memcpy(line->data + line->size, bytes.data, bytes.size);
    line->size += bytes.size;
}

static inline void line_add_char(struct line *line, char byte)
{
    line->data[line->size++] = byte;
}

static inline void line_add_number(struct line *line, uint64_t number)
{
    if (number < 10) { /* as most flags and many expiries are */
        line_add_char(line, (char)('0' + number));
        return;
    }
    char digits[sizeof "18446744073709551615"], *end = digits + sizeof digits, *start = end;
    do {
        *--start = (char)('0' + number % 10);
        number /= 10;
    } while (number);
    line_add(line, slice_between(start, end));
}

/* As base64, if the command has the b flag. */
static inline void line_add_key(struct line *line, const struct command *command)
{
    if (command_has_flag(command, 'b'))
        line->size += base64_encode(command->key, line->data + line->size);
    else
        line_add(line, command->key);
}
