/*
 * Bytes waiting to be written to a socket, as a chain of segments. Start it as { 0 }; an empty one holds no
 * memory. If memory runs out, `failed` is set and the contents must not be sent.
 */
#pragma once

#include <sys/uio.h>

#include "base/block.h"

struct segment;

struct output {
    char *cursor; /* where the next copied byte goes; also the true end of `last`, if not NULL */
    size_t room;
    size_t size;
    struct segment *first, *last;
    bool failed;
};

OUT_OF_LINE void output_add_slowly(struct output *output, struct slice bytes);
OUT_OF_LINE void output_share(struct output *output, struct bytes bytes);

static inline void output_add(struct output *output, struct slice bytes)
{
    if (bytes.size >= output->room) {
        output_add_slowly(output, bytes);
        return;
    }
    char *to = output->cursor;
    output->cursor += bytes.size;
    output->room -= bytes.size;
    output->size += bytes.size;
    memcpy(to, bytes.data, bytes.size);
}

/* Adds a space, and then the word. */
static inline void output_add_word(struct output *output, struct slice word)
{
    if (word.size + 1 >= output->room) {
        output_add(output, SLICE(" "));
        output_add(output, word);
        return;
    }
    char *to = output->cursor;
    output->cursor += word.size + 1;
    output->room -= word.size + 1;
    output->size += word.size + 1;
    *to = ' ';
    slice_copy_short(to + 1, word);
}

/* Copies small bytes, and refers to large ones. */
static inline void output_add_bytes(struct output *output, struct bytes bytes)
{
    if (bytes_are_shareable(bytes))
        output_share(output, bytes);
    else
        output_add(output, bytes.slice);
}

/* Describes up to `most` segments from the front. Returns how many. */
size_t output_peek(struct output *output, struct iovec *vectors, size_t most);

/* Drops the first `size` bytes, which must exist. */
void output_consume(struct output *output, size_t size);

void output_clear(struct output *output);
