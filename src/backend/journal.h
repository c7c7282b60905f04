/*
 * A journal lists the keys whose value on one backend may be old, because a write skipped the backend or
 * failed on it. Such a key is "journaled". The backend does not serve it until a repair has deleted it there
 * and removed its entry. One more kind of entry, a pending flush_all, journals every key at once.
 *
 * Each entry has a sequence number, and gets a new one if its key is added again. A repair removes an entry
 * only if the number is still the one that it listed. Otherwise a write failed after the repair's delete was
 * sent, and may have landed behind it.
 *
 * A journal has a limit. A key past it is left out, and may be served with an old value, unless the journal
 * is set to make a flush_all pending then. An exempt key does not count towards the limit. It is one whose
 * value has grown old through another backend's fault, which must not get this one flushed.
 *
 * With `coordinate`, another proxy can do the repair, by delivering the entry's hint. While such deliveries
 * keep coming the journal has grace, and takes keys past its limit, since they will leave it in a moment.
 *
 * Safe from any thread.
 */
#pragma once

#include <pthread.h>
#include <stdatomic.h>

#include "base/clock.h"
#include "base/keymap.h"

/* A backend that works deletes exempt keys within moments. Past this many they count like any other. */
enum { JOURNAL_EXEMPT_MAX = 10000000 };

/* How far past its limit a journal with grace can go. */
enum { JOURNAL_GRACE_KEYS = 1000000 };

enum journal_event {
    JOURNAL_FIRST_ENTRY, /* it was empty, and is not now */
    JOURNAL_EMPTIED,
    JOURNAL_OVERFLOWED, /* a key did not fit, for the first time since it was last empty */
};

struct journal;

/*
 * Runs with the journal locked, so events come in order. It may read the fields, but must not lock the
 * journal again.
 */
typedef void journal_listener(struct journal *journal, enum journal_event event);

struct journal {
    pthread_mutex_t lock;
    journal_listener *listener;
    struct keymap keys; /* each with its sequence number, and whether it is exempt */
    size_t exempt_count;
    uint64_t last_sequence;
    uint64_t flush_sequence; /* of the pending flush_all, or 0 if there is none */
    time_t flush_time;       /* the Unix time that a missed flush_all was delayed to */
    micros flush_pending_since;
    size_t limit;
    bool flush_on_overflow;
    bool has_overflowed;

    /* These need no lock. */
    atomic_bool lacks_flush; /* the backend has no flush_all, so an overflow cannot ask for one */
    atomic_bool has_grace;
    _Atomic size_t size; /* in keys; a pending flush_all alone shows as 1 */
    _Atomic uint64_t overflows;
    /* Writes that failed and may still run on the server. Each is counted before its key is added. */
    atomic_uint unanswered_writes;
};

/* `journal` must be zeroed, and `listener` may be NULL. It has no room for keys until journal_configure. */
void journal_init(struct journal *journal, journal_listener *listener);
void journal_destroy(struct journal *journal);
void journal_configure(struct journal *journal, size_t limit, bool flush_on_overflow);

/* Whether a key that does not fit makes a flush_all pending. If not, it is left out. For the listener. */
static inline bool journal_overflow_flushes(const struct journal *journal)
{
    return journal->flush_on_overflow && !journal->lacks_flush;
}

/* A key to delete on the backend, or a flush_all to repeat there. */
struct journal_entry {
    bool is_flush;
    bool is_exempt;
    bool is_unanswered; /* its write may still run on the server */
    struct slice key;
    time_t flush_time; /* the Unix time that the flush_all was delayed to */
    uint64_t sequence; /* set by journal_list */
};

/* Returns false if a key overflows: it is past the limit, or there is no memory for it. */
bool journal_add(struct journal *journal, const struct journal_entry *entry);

/* Adds a copy of each entry of `from`, with the keys exempt. Neither may get other entries meanwhile. */
void journal_merge(struct journal *journal, struct journal *from);

bool journal_contains(struct journal *journal, struct slice key);

/* The sequence numbers of a key and of the pending flush_all. Each is 0 if there is none. */
struct journal_sequences {
    uint64_t key, flush;
};

struct journal_sequences journal_find(struct journal *journal, struct slice key);

/* Returns 0 if no flush_all is pending. */
micros journal_flush_pending_since(struct journal *journal);

/* Every entry so far has this sequence number or a lower one. */
uint64_t journal_last_sequence(struct journal *journal);

/* A copy of some entries, with their keys. */
struct journal_batch {
    size_t count;
    struct journal_entry entries[];
};

#define JOURNAL_ALL UINT64_MAX

/*
 * Copies up to `most` entries, which is above 0: a pending flush_all first, and then the oldest keys. Unless
 * `newest` is JOURNAL_ALL, it takes only keys, and only those with a sequence number up to `newest`. The
 * caller frees the batch. Returns NULL if there is no such entry, or no memory.
 */
struct journal_batch *journal_list(struct journal *journal, uint64_t newest, size_t most);

/* Makes a key that could not be repaired the last to be listed. */
void journal_postpone(struct journal *journal, const struct journal_entry *entry);

/* Removes an entry that has been repaired, unless it was added again after it was listed. */
void journal_remove(struct journal *journal, const struct journal_entry *entry);

/*
 * The same where a hint has been delivered. The key of an unanswered write stays, since that may land later.
 */
void journal_remove_delivered(struct journal *journal, const struct journal_entry *entry);
