/* The heap, blocks, and the input and output buffers built from them. */
#include <stdlib.h>

#include "base/bump.h"
#include "base/input.h"
#include "base/output.h"
#include "support/slices.h"

/* Bytes with no short period, so that a piece out of place shows. */
static char pattern[8 * MB];

static void fill_pattern(void)
{
    for (size_t i = 0; i < sizeof pattern; i++)
        pattern[i] = (char)(i * 2654435761U >> 13);
}

/* Mostly small, and now and then larger than any block. */
static size_t random_size(unsigned *seed)
{
    return (size_t)rand_r(seed) % ((size_t)4 << rand_r(seed) % 16);
}

static struct bytes pattern_in_block(size_t size)
{
    struct bytes bytes = bytes_keep((struct bytes){ { pattern, size }, NULL });
    if (!bytes.block)
        abort();
    return bytes;
}

TEST(the_heap_counts_what_is_in_use)
{
    const size_t sizes[][2] = { { 1, 64 }, { 64, 64 }, { 65, 128 }, { MB, MB }, { MB + 1, MB + 1 } };
    for (size_t i = 0; i < 2 * COUNT_OF(sizes); i++) {
        void *memory = heap_alloc(sizes[i / 2][0]);
        memset(memory, 0, sizes[i / 2][1]);
        assert_int_equal(heap_in_use(), sizes[i / 2][1]);
        heap_free(memory, sizes[i / 2][0]);
        assert_int_equal(heap_in_use(), 0);
    }
}

TEST(the_heap_keeps_only_so_much_spare)
{
    void *taken[40];
    for (size_t i = 0; i < COUNT_OF(taken); i++)
        taken[i] = heap_alloc(MB);
    for (size_t i = 0; i < COUNT_OF(taken); i++)
        heap_free(taken[i], MB);
    assert_in_range(thread_heap.owned_bytes, 0, HEAP_SPARE_LIMIT);
    heap_trim();
    assert_int_equal(thread_heap.owned_bytes, 0);
}

TEST(a_sweep_frees_only_the_spares_that_lay_idle)
{
    const size_t kept = HEAP_IS_CHECKED ? 0 : KB;
    void *once = heap_alloc(KB), *often = heap_alloc(KB);
    heap_free(once, KB);
    heap_free(often, KB);
    heap_free_idle();
    assert_int_equal(thread_heap.owned_bytes, 2 * kept);
    for (int round = 0; round < 3; round++) {
        heap_free(heap_alloc(KB), KB);
        assert_int_equal(thread_heap.owned_bytes, round ? kept : 2 * kept);
        heap_free_idle();
        assert_int_equal(thread_heap.owned_bytes, kept);
    }
    heap_free_idle();
    assert_int_equal(thread_heap.owned_bytes, 0);
    assert_int_equal(heap_in_use(), 0);
}

TEST(small_bytes_are_copied_and_large_ones_shared)
{
    struct block *block = pattern_in_block(BLOCK_WORTH_SHARING).block;
    struct bytes small = bytes_keep((struct bytes){ { block->data, BLOCK_WORTH_SHARING - 1 }, block });
    struct bytes large = bytes_keep((struct bytes){ { block->data, BLOCK_WORTH_SHARING }, block });
    assert_ptr_not_equal(small.block, block);
    assert_ptr_equal(large.block, block);
    assert_memory_equal(small.slice.data, pattern, small.slice.size);
    assert_int_equal(block->references, 2);
    struct block *const held[] = { block, small.block, large.block };
    for (size_t i = 0; i < COUNT_OF(held); i++)
        block_release(held[i]);
    assert_int_equal(heap_in_use(), 0);
}

/* Checks up to `most` bytes at the front against `expected`, and consumes them. Returns how many. */
static size_t drain(struct output *output, const char *expected, size_t most)
{
    struct iovec vectors[3];
    size_t count = output_peek(output, vectors, COUNT_OF(vectors)), done = 0;
    for (size_t i = 0; i < count; i++) {
        size_t size = MIN(vectors[i].iov_len, most - done);
        assert_true(vectors[i].iov_len > 0 && memcmp(vectors[i].iov_base, expected + done, size) == 0);
        done += size;
    }
    output_consume(output, done);
    return done;
}

TEST(output_gives_back_what_was_added_in_order)
{
    unsigned seed = 1;
    struct output output = { 0 };
    struct bytes source = pattern_in_block(sizeof pattern);
    size_t added = 0, drained = 0;
    while (added < sizeof pattern - MB) {
        struct slice piece = { source.slice.data + added, random_size(&seed) };
        output_add_bytes(&output, (struct bytes){ piece, rand_r(&seed) % 2 ? source.block : NULL });
        added += piece.size;
        while (rand_r(&seed) % 3)
            drained += drain(&output, pattern + drained, random_size(&seed));
        assert_int_equal(output.size, added - drained);
    }
    block_release(source.block);
    while (output.size)
        drained += drain(&output, pattern + drained, SIZE_MAX);
    assert_int_equal(drained, added);
    assert_int_equal(heap_in_use(), 0);
}

TEST(clearing_an_output_frees_it)
{
    struct output output = { 0 };
    output_add(&output, SLICE("END\r\n"));
    output_add(&output, (struct slice){ pattern, MB });
    output_clear(&output);
    assert_int_equal(output.size, 0);
    assert_int_equal(heap_in_use(), 0);
}

/* Acts as a read of up to `most` bytes from `source`. Returns how many. */
static size_t receive(struct input *input, size_t expected, const char *source, size_t most)
{
    size_t room = input_reserve(input, expected);
    assert_true(room > 0);
    input->end = mempcpy(input->end, source, MIN(room, most));
    return MIN(room, most);
}

TEST(input_keeps_unused_bytes_in_one_piece)
{
    unsigned seed = 2;
    struct input input = { 0 };
    for (size_t received = 0; received < sizeof pattern - MB;) {
        received += receive(&input, 4 * random_size(&seed), pattern + received, random_size(&seed));
        size_t size = input_size(&input), used = random_size(&seed);
        assert_true(memcmp(input.start, pattern + received - size, size) == 0);
        input.start += MIN(used, size);
        input_shrink(&input);
    }
    input_clear(&input);
    assert_int_equal(heap_in_use(), 0);
}

TEST(a_settled_input_holds_little)
{
    struct input input = { 0 };
    receive(&input, 0, "get k", 5);
    input_shrink(&input);
    assert_in_range(heap_in_use(), 5, 64);
    input.start = input.end;
    input_shrink(&input);
    assert_int_equal(heap_in_use(), 0);
}

TEST(an_announced_size_takes_memory_only_as_it_arrives)
{
    struct input input = { 0 };
    for (size_t size = 0; size < sizeof pattern - MB; input_shrink(&input)) {
        size += receive(&input, GB, pattern + size, 100 * KB);
        assert_in_range(heap_in_use(), size, 2 * size + MB);
    }
    assert_memory_equal(input.start, pattern, input_size(&input));
    input_clear(&input);
}

TEST(bump_pieces_outlast_the_allocator_and_each_other)
{
    unsigned seed = 1;
    struct bump bump = { 0 };
    struct bytes pieces[1000];
    for (size_t i = 0; i < COUNT_OF(pieces); i++) {
        pieces[i] = bump_keep(&bump, (struct bytes){ { pattern + i, 1 + random_size(&seed) % 2000 }, NULL });
        assert_int_equal((uintptr_t)pieces[i].slice.data % sizeof(void *), 0);
    }
    bump_reset(&bump);
    for (size_t step = 0; step < COUNT_OF(pieces); step++) {
        size_t i = step * 7 % COUNT_OF(pieces);
        assert_memory_equal(pieces[i].slice.data, pattern + i, pieces[i].slice.size);
        block_release(pieces[i].block);
    }
    assert_int_equal(heap_in_use(), 0);
}

TEST(bump_takes_little_for_a_lone_piece)
{
    struct bump bump = { 0 };
    struct block *home = NULL;
    assert_non_null(bump_alloc(&bump, 200, &home));
    assert_int_equal(heap_in_use(), 256);
    block_release(home);
    bump_reset(&bump);
}

TEST(short_slices_are_copied_and_compared_at_every_size)
{
    fill_pattern();
    for (size_t size = 0; size < 48; size++) {
        char copy[49] = { 0 };
        struct slice original = { pattern, size }, copied = { copy, size };
        slice_copy_short(copy, original);
        assert_slice(copied, original);
        assert_int_equal(copy[size], 0);
        assert_true(slice_starts_with_short(copied, original));
        for (size_t i = 0; i < size; i++) {
            assert_false(slice_starts_with_short((struct slice){ copy, i }, original));
            copy[i] ^= 1;
            assert_false(slice_starts_with_short(copied, original));
            copy[i] ^= 1;
        }
    }
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(short_slices_are_copied_and_compared_at_every_size),
        cmocka_unit_test(the_heap_counts_what_is_in_use),
        cmocka_unit_test(the_heap_keeps_only_so_much_spare),
        cmocka_unit_test(a_sweep_frees_only_the_spares_that_lay_idle),
        cmocka_unit_test(small_bytes_are_copied_and_large_ones_shared),
        cmocka_unit_test(output_gives_back_what_was_added_in_order),
        cmocka_unit_test(clearing_an_output_frees_it),
        cmocka_unit_test(input_keeps_unused_bytes_in_one_piece),
        cmocka_unit_test(a_settled_input_holds_little),
        cmocka_unit_test(an_announced_size_takes_memory_only_as_it_arrives),
        cmocka_unit_test(bump_pieces_outlast_the_allocator_and_each_other),
        cmocka_unit_test(bump_takes_little_for_a_lone_piece),
    };
    fill_pattern();
    int failures = cmocka_run_group_tests(tests, NULL, NULL);
    heap_trim();
    return failures;
}
