/*
 * Bytes read from a socket and not yet used, in one piece. Start it as { 0 }. It takes a large block for each
 * read and gives it back afterwards, so all of a thread's connections read into the same warm memory.
 */
#pragma once

#include "base/block.h"

struct input {
    struct block *block;
    char *start, *end;
};

static inline struct slice input_slice(const struct input *input)
{
    return slice_between(input->start, input->end);
}

static inline size_t input_size(const struct input *input)
{
    return (size_t)(input->end - input->start);
}

/*
 * Makes room after `end` for a read, and returns how much; 0 if memory runs out. `expected` is the size of
 * the unfinished message at `start`, or 0 if that is not known.
 */
size_t input_reserve(struct input *input, size_t expected);

/* Gives back the memory that what is left does not need. Call it when done with a read. */
void input_shrink(struct input *input);

/* Gives back all that it can, whatever the copy costs. The next read will have to copy it again. */
void input_compact(struct input *input);

void input_clear(struct input *input);
