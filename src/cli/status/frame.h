/* The lines of one report, each with a kind that decides which are left out when the screen is too short. */
#pragma once

#include "base/text.h"

/* Those that come first here are kept longest. */
enum line_kind {
    LINE_HEALTH,
    LINE_HEADER,
    LINE_SUMMARY,
    LINE_FAULTY_POOL,
    LINE_FAULTY_BACKEND,
    LINE_NOTE,
    LINE_GAP,
    LINE_POOL,
    LINE_KEYS_HEADER,
    LINE_KEY,
    LINE_BACKEND,
    LINE_KINDS
};

/* Start it as { 0 }. Add whole lines to `text`, and then mark them. */
struct frame {
    struct text text;
    struct text kinds; /* a byte for each line */
    size_t marked;     /* bytes of `text` */
};

/* Gives a kind to each line that has none yet. */
void frame_mark(struct frame *frame, enum line_kind kind);

/* Adds the lines that fit in `rows`, or all if that is 0, and one that counts the rest. Frees the frame. */
void frame_finish(struct frame *frame, size_t rows, struct text *report);
