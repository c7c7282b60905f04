#include "base/output.h"

/* Blocks grow with the output, so one short reply takes little and a long run of them takes few. */
enum { SMALLEST_BLOCK = 1000, LARGEST_BLOCK = 65000, GROWTH = 4 };

struct segment {
    struct segment *next;
    struct bytes bytes;
};

/* output_add moves only the cursor. This brings the last segment up to date with it. */
static void catch_up(struct output *output)
{
    if (output->cursor)
        output->last->bytes.slice = slice_between(output->last->bytes.slice.data, output->cursor);
}

/* Takes the caller's reference to the block, which is NULL if it could not be had. */
static bool append(struct output *output, struct bytes bytes)
{
    struct segment *segment = bytes.block ? heap_alloc(sizeof *segment) : NULL;
    if (!segment) {
        block_release(bytes.block);
        output->failed = true;
        return false;
    }
    catch_up(output);
    *segment = (struct segment){ .bytes = bytes };
    *(output->last ? &output->last->next : &output->first) = segment;
    output->last = segment;
    output->size += bytes.slice.size;
    output->cursor = NULL;
    output->room = 0;
    return true;
}

void output_add_slowly(struct output *output, struct slice bytes)
{
    if (bytes.size == 0)
        return;
    /* What follows a shared value is often only an END before the next one. */
    size_t wanted = output->cursor ? GROWTH * output->size : 0;
    size_t capacity = MIN(MAX(wanted, (size_t)SMALLEST_BLOCK), (size_t)LARGEST_BLOCK);
    struct block *block = block_new(MAX(capacity, bytes.size));
    if (!append(output, (struct bytes){ { block ? block->data : NULL, bytes.size }, block }))
        return;
    memcpy(block->data, bytes.data, bytes.size);
    output->cursor = block->data + bytes.size;
    output->room = block->capacity - bytes.size;
}

void output_share(struct output *output, struct bytes bytes)
{
    block_hold(bytes.block);
    append(output, bytes);
}

size_t output_peek(struct output *output, struct iovec *vectors, size_t most)
{
    size_t count = 0;
    catch_up(output);
    for (struct segment *segment = output->first; segment && count < most; segment = segment->next)
        vectors[count++] = (struct iovec){ (void *)segment->bytes.slice.data, segment->bytes.slice.size };
    return count;
}

void output_consume(struct output *output, size_t size)
{
    catch_up(output);
    output->size -= size;
    while (output->first && size >= output->first->bytes.slice.size) {
        struct segment *segment = output->first;
        size -= segment->bytes.slice.size;
        output->first = segment->next;
        block_release(segment->bytes.block);
        heap_free(segment, sizeof *segment);
    }
    if (output->first)
        output->first->bytes.slice = slice_after(output->first->bytes.slice, size);
    else
        *output = (struct output){ .failed = output->failed };
}

void output_clear(struct output *output)
{
    output_consume(output, output->size);
    output->failed = false;
}
