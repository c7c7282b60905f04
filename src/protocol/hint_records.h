/*
 * The records through which proxies pass hints and notices to each other. docs/many-proxies.md has their
 * format. Anything can write to a backend, so whatever is read here is untrusted.
 */
#pragma once

#include "base/text.h"
#include "protocol/command.h"
#include "protocol/record.h"

enum {
    SEGMENT_BYTES_MAX = 8 * KB,
    BOARD_TARGETS_MAX = 4096, /* later ones are left out */
    HINT_LINE_MAX = 384,
};

/* A segment's client flags. With the last, its target has refused to delete some key. */
enum segment_state { SEGMENT_WAITING, SEGMENT_DELIVERED, SEGMENT_GIVEN_UP };

/* No id is 0. */
uint64_t record_pool_id(const char *pool);
uint64_t record_target_id(const char *pool, const char *backend);

enum record_kind {
    RECORD_BOARD,   /* by pool */
    RECORD_LIST,    /* by target */
    RECORD_CLAIM,   /* by target */
    RECORD_SEGMENT, /* by a random id */
    RECORD_LAYOUT,  /* by its fingerprint */
};

struct record_key {
    char text[sizeof RECORD_PREFIX "layout:0123456789abcdef"];
};

struct record_key record_key_of(enum record_kind kind, uint64_t id);

enum hint_kind {
    HINT_DELETE, /* the target may have an old value, and no other owner need have a newer one */
    HINT_STORE,  /* the same, but the owners that the write reached have the key as it should be */
    HINT_PASSED, /* as the first, from a delivery that could not reach this target; it is not passed on again
                  */
    HINT_FLUSH,  /* the target has missed a flush_all */
    HINT_OVERFLOW, /* it has missed more keys than could be kept */
};

struct hint {
    enum hint_kind kind;
    struct slice key;
    uint64_t stand_in; /* the id of the backend that took the write in the target's place, or 0 */
    time_t flush_time; /* the Unix time that the flush_all was delayed to, or 0 */
};

static inline bool hint_has_key(const struct hint *hint)
{
    return hint->kind <= HINT_PASSED;
}

/* Writes its line in a segment, without the LF. Returns the size. */
size_t hint_write(const struct hint *hint, char line[HINT_LINE_MAX]);

/* `key` gets the key's bytes. Returns false if the line is damaged. */
bool hint_read(struct slice line, char key[HINT_LINE_MAX], struct hint *hint);

/* A scheduled resize. The times are Unix times, and the layouts are given by their fingerprints. */
struct notice {
    time_t at; /* 0 if there is no notice */
    time_t done;
    uint64_t from, to;
    bool has_begun;
};

/* Whether they are for one resize. */
bool notice_is_same(const struct notice *a, const struct notice *b);

static inline bool notice_equals(const struct notice *a, const struct notice *b)
{
    return notice_is_same(a, b) && a->has_begun == b->has_begun;
}

/* Whether `a` is to replace `b` on a board. At most one of two outranks the other. */
bool notice_outranks(const struct notice *a, const struct notice *b);

/* What a board says. */
struct board {
    struct notice notice;
    bool is_untidy; /* it has lines that are damaged or repeated */
    size_t count;
    uint64_t targets[BOARD_TARGETS_MAX]; /* that have hints on this backend, in rising order */
};

void board_read(struct slice text, struct board *board);
void board_write(const struct board *board, struct text *text);

/* A line to append to a board or a list. It starts with an LF too, in case what is there is damaged. */
struct record_line {
    char text[sizeof "\nhints 0123456789abcdef\n"];
};

struct record_line board_line_of(uint64_t target);
struct record_line list_line_of(uint64_t segment);

/* Takes the next segment's id from a list, and skips damaged lines. Returns 0 at its end. */
uint64_t list_next(struct slice *rest);
