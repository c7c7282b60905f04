/*
 * The messages that wait for the log's thread, in order. Any thread adds, and one takes. The queue has a
 * fixed size and never allocates, and its lock is never held across a write.
 */
#pragma once

#include <stdbool.h>

#include "base/clock.h"
#include "base/macros.h"

enum { LOG_MESSAGE_MAX = 1200, LOG_QUEUE_SIZE = 4 * MB };

struct log_entry {
    struct timespec time;
    uint64_t dropped_before; /* messages that found no room, since the entry before this one */
    int level;
    bool is_escaped;
    unsigned size; /* of the message; 0 for an entry that only wakes the taker */
    char message[LOG_MESSAGE_MAX];
};

/* Sets the entry's `time` and `dropped_before`, and adds a copy. Returns false if there is no room. */
bool log_queue_add(struct log_entry *entry);

/*
 * Waits for the next entry, which tells log_queue_flush that the one before has been dealt with. Returns
 * false once the queue is closed.
 */
bool log_queue_take(struct log_entry *entry);

/* Waits, for at most `limit`, until all that has been added so far has been dealt with. */
void log_queue_flush(micros limit);

/* Flushes the queue and closes it. Returns false if the taker is still busy with an entry. */
bool log_queue_close(micros limit);
