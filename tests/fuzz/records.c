/*
 * Reads the input as each record that proxies leave for each other: a board, a list, a segment and a layout.
 * Whatever is accepted must be safe to act on, and must mean the same when it is written and read again.
 */
#undef NDEBUG
#include <assert.h>

#include "placement/description.h"
#include "protocol/base64.h"
#include "protocol/hint_records.h"
#include "protocol/words.h"

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size);

static void check_board(struct slice input)
{
    static struct board board, again;
    struct text text = { 0 };
    board_read(input, &board);
    for (size_t i = 0; i < board.count; i++)
        assert(board.targets[i] > (i ? board.targets[i - 1] : 0));
    board_write(&board, &text);
    board_read(text_slice(&text), &again);
    assert(!again.is_untidy && again.count == board.count && notice_is_same(&again.notice, &board.notice));
    assert(memcmp(again.targets, board.targets, board.count * sizeof board.targets[0]) == 0);
    text_free(&text);
}

static void check_list(struct slice input)
{
    for (uint64_t id; (id = list_next(&input));) {
        struct record_line line = list_line_of(id);
        assert(list_next(&(struct slice){ line.text, strlen(line.text) }) == id);
    }
}

static void check_hint(struct slice line)
{
    char key[HINT_LINE_MAX], key_again[HINT_LINE_MAX], written[HINT_LINE_MAX];
    struct hint hint, again;
    if (!hint_read(line, key, &hint))
        return;
    assert(hint_has_key(&hint) == (hint.key.size > 0) && !key_is_record(hint.key));
    assert(hint.key.size <= BASE64_KEY_MAX || (hint.key.size <= KEY_MAX && !base64_is_needed(hint.key)));
    assert(hint_read((struct slice){ written, hint_write(&hint, written) }, key_again, &again));
    assert(again.kind == hint.kind && again.stand_in == hint.stand_in && again.flush_time == hint.flush_time);
    assert(slice_equals(again.key, hint.key));
}

static void check_layout(struct slice input)
{
    struct arena arena = { 0 };
    struct description layout, again;
    if (description_read(input, 256 * KB, &arena, &layout)) {
        struct text text = { 0 };
        struct placement *placement = placement_build(&layout.rules, layout.members, layout.count);
        size_t owners[2];
        assert(placement && placement_owners(placement, SLICE("k{e}y"), owners, 2) > 0 &&
               owners[0] < layout.count);
        description_write(&layout, &text);
        assert(description_read(text_slice(&text), SIZE_MAX, &arena, &again) && again.count == layout.count);
        uint64_t written, rewritten;
        assert(description_fingerprint(&layout, &written) && description_fingerprint(&again, &rewritten) &&
               written == rewritten);
        placement_free(placement);
        text_free(&text);
    }
    arena_free(&arena);
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    struct slice input = { (const char *)data, size };
    check_board(input);
    check_list(input);
    check_layout(input);
    for (struct slice line; (line = line_next(&input)).size;)
        check_hint(line);
    return 0;
}
