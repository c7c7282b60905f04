#include "protocol/hint_records.h"

#include <inttypes.h>
#include <stdio.h>
#include <stdlib.h>

#include "base/fingerprint.h"
#include "protocol/base64.h"
#include "protocol/words.h"

#define ID "%016" PRIx64

enum { ID_SIZE = 16 };

static const char *const HINT_WORDS[] = {
    [HINT_DELETE] = "d",    [HINT_STORE] = "s",           [HINT_PASSED] = "p",
    [HINT_FLUSH] = "flush", [HINT_OVERFLOW] = "overflow",
};

uint64_t record_pool_id(const char *pool)
{
    return fingerprint_of(slice_of(pool)) | 1;
}

uint64_t record_target_id(const char *pool, const char *backend)
{
    char ids[2 * ID_SIZE + 1];
    snprintf(ids, sizeof ids, ID ID, record_pool_id(pool), fingerprint_of(slice_of(backend)));
    return fingerprint_of(slice_of(ids)) | 1;
}

struct record_key record_key_of(enum record_kind kind, uint64_t id)
{
    static const char *const NAMES[] = {
        [RECORD_BOARD] = "board",   [RECORD_LIST] = "list",     [RECORD_CLAIM] = "claim",
        [RECORD_SEGMENT] = "hints", [RECORD_LAYOUT] = "layout",
    };
    struct record_key key;
    snprintf(key.text, sizeof key.text, RECORD_PREFIX "%s:" ID, NAMES[kind], id);
    return key;
}

/* Returns 0 if it is damaged. */
static uint64_t read_id(struct slice word)
{
    char digits[ID_SIZE + 1] = "";
    if (word.size == ID_SIZE)
        memcpy(digits, word.data, ID_SIZE);
    return strspn(digits, "0123456789abcdef") == ID_SIZE ? strtoull(digits, NULL, 16) : 0;
}

static bool read_time(struct slice word, time_t *time)
{
    const uint64_t end_of_year_9999 = 253402300799;
    uint64_t number = 0;
    bool ok = word_to_uint64(word, &number) == NUMBER_EXACT && number <= end_of_year_9999;
    *time = ok ? (time_t)number : 0;
    return ok;
}

size_t hint_write(const struct hint *hint, char line[HINT_LINE_MAX])
{
    if (!hint_has_key(hint))
        return (size_t)snprintf(line, HINT_LINE_MAX, "%s %jd", HINT_WORDS[hint->kind],
                                (intmax_t)hint->flush_time);
    size_t size = (size_t)snprintf(line, HINT_LINE_MAX, "%s ", HINT_WORDS[hint->kind]);
    size += base64_encode(hint->key, line + size);
    if (hint->stand_in)
        size += (size_t)snprintf(line + size, HINT_LINE_MAX - size, " " ID, hint->stand_in);
    return size;
}

/* A key that no command can name could not be deleted, and a record's must not be. */
static bool read_key(struct slice word, char bytes[HINT_LINE_MAX], struct slice *key)
{
    *key = (struct slice){ bytes, base64_decode(word, bytes) };
    return key->size > 0 && key->size <= (base64_is_needed(*key) ? BASE64_KEY_MAX : KEY_MAX) &&
           !key_is_record(*key);
}

bool hint_read(struct slice line, char key[HINT_LINE_MAX], struct hint *hint)
{
    if (line.size >= HINT_LINE_MAX)
        return false;
    struct slice kind = word_next(&line), argument = word_next(&line), stand_in = word_next(&line);
    *hint = (struct hint){ .stand_in = read_id(stand_in) };
    while (hint->kind < HINT_OVERFLOW && !slice_equals(kind, slice_of(HINT_WORDS[hint->kind])))
        hint->kind++;
    if (!slice_equals(kind, slice_of(HINT_WORDS[hint->kind])) || word_next(&line).size)
        return false;
    if (hint_has_key(hint))
        return read_key(argument, key, &hint->key) && (hint->stand_in || !stand_in.size);
    return read_time(argument, &hint->flush_time) && hint->flush_time <= INT32_MAX && !stand_in.size;
}

bool notice_is_same(const struct notice *a, const struct notice *b)
{
    return a->at == b->at && a->done == b->done && a->from == b->from && a->to == b->to;
}

/*
 * The later resize wins. But of two that leave one layout, it is the one that has begun, or else the one that
 * will begin first, since a proxy that lacks that one is the first to need its notice. The rest breaks ties.
 */
bool notice_outranks(const struct notice *a, const struct notice *b)
{
    bool are_rivals = a->at && b->at && a->from == b->from;
    if (are_rivals && a->has_begun != b->has_begun)
        return a->has_begun;
    if (a->at != b->at)
        return are_rivals && !a->has_begun ? a->at < b->at : a->at > b->at;
    if (a->done != b->done)
        return a->done > b->done;
    return a->to != b->to ? a->to > b->to : a->from > b->from;
}

static bool read_notice(struct slice words, struct notice *notice)
{
    bool ok = read_time(word_next(&words), &notice->at) && read_time(word_next(&words), &notice->done);
    notice->from = read_id(word_next(&words));
    notice->to = read_id(word_next(&words));
    struct slice state = word_next(&words);
    notice->has_begun = slice_equals(state, SLICE("begun"));
    return ok && notice->at && notice->at < notice->done && notice->from && notice->to &&
           (notice->has_begun || slice_equals(state, SLICE("waiting"))) && !word_next(&words).size;
}

static bool add_target(struct board *board, uint64_t target)
{
    size_t low = 0, high = board->count;
    while (low < high) {
        size_t middle = (low + high) / 2;
        if (board->targets[middle] < target)
            low = middle + 1;
        else
            high = middle;
    }
    if (!target || board->count == BOARD_TARGETS_MAX || (low < board->count && board->targets[low] == target))
        return false;
    memmove(board->targets + low + 1, board->targets + low, (board->count++ - low) * sizeof target);
    board->targets[low] = target;
    return true;
}

/* Returns false if the line adds nothing. */
static bool read_board_line(struct slice line, struct board *board)
{
    struct slice kind = word_next(&line);
    if (slice_equals(kind, SLICE("hints")))
        return line.size == 1 + ID_SIZE && add_target(board, read_id(word_next(&line)));
    struct notice notice;
    if (!slice_equals(kind, SLICE("notice")) || board->notice.at || !read_notice(line, &notice))
        return false;
    board->notice = notice;
    return true;
}

void board_read(struct slice text, struct board *board)
{
    size_t size = text.size, lines = 0;
    board->notice = (struct notice){ 0 };
    board->count = 0;
    board->is_untidy = false;
    for (struct slice line; (line = line_next(&text)).size; lines++)
        board->is_untidy |= !read_board_line(line, board);
    /* The second is for a flood of empty lines. */
    board->is_untidy |= text.size > 0 || size > (lines + 4) * sizeof(struct record_line);
}

void board_write(const struct board *board, struct text *text)
{
    const struct notice *notice = &board->notice;
    if (notice->at)
        text_printf(text, "notice %jd %jd " ID " " ID " %s\n", (intmax_t)notice->at, (intmax_t)notice->done,
                    notice->from, notice->to, notice->has_begun ? "begun" : "waiting");
    for (size_t i = 0; i < board->count; i++)
        text_printf(text, "hints " ID "\n", board->targets[i]);
}

struct record_line board_line_of(uint64_t target)
{
    struct record_line line;
    snprintf(line.text, sizeof line.text, "\nhints " ID "\n", target);
    return line;
}

struct record_line list_line_of(uint64_t segment)
{
    struct record_line line;
    snprintf(line.text, sizeof line.text, "\n" ID "\n", segment);
    return line;
}

uint64_t list_next(struct slice *rest)
{
    for (struct slice line; (line = line_next(rest)).size;) {
        uint64_t id = read_id(line);
        if (id)
            return id;
    }
    return 0;
}
