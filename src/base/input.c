#include "base/input.h"

#define READ_SIZE (256 * KB - sizeof(struct block))
#define LEAST_ROOM (8 * KB)
#define SMALL_REST (32 * KB)

/* A peer may announce a huge message and never send it, so beyond this a block grows only as bytes arrive. */
#define TRUSTED_SIZE (MB - sizeof(struct block))

static bool move_to_new_block(struct input *input, size_t capacity)
{
    struct block *block = block_new(capacity);
    if (!block)
        return false;
    size_t size = input_size(input);
    if (size)
        memcpy(block->data, input->start, size);
    block_release(input->block);
    *input = (struct input){ block, block->data, block->data + size };
    return true;
}

static size_t room_left(const struct input *input)
{
    return input->block ? (size_t)(input->block->data + input->block->capacity - input->end) : 0;
}

size_t input_reserve(struct input *input, size_t expected)
{
    size_t size = input_size(input), room = room_left(input);
    size_t missing = expected > size ? expected - size : 0;
    bool is_enough =
        missing ? room >= missing || (expected > TRUSTED_SIZE && room >= LEAST_ROOM) : room >= LEAST_ROOM;
    if (is_enough && input->block->capacity >= READ_SIZE)
        return room;

    size_t capacity = missing ? MIN(expected, MAX(2 * size, TRUSTED_SIZE)) : 2 * size;
    return move_to_new_block(input, MAX(capacity, READ_SIZE)) ? room_left(input) : 0;
}

void input_shrink(struct input *input)
{
    size_t size = input_size(input);
    if (size == 0)
        input_clear(input);
    else if (size <= SMALL_REST && input->block->capacity >= READ_SIZE)
        move_to_new_block(input, size); /* if that fails, the large block does as well */
}

void input_compact(struct input *input)
{
    size_t size = input_size(input);
    if (size &&
        heap_round_up(sizeof(struct block) + size) <= input->block->capacity - input->block->capacity / 4)
        move_to_new_block(input, size);
}

void input_clear(struct input *input)
{
    block_release(input->block);
    *input = (struct input){ 0 };
}
