/*
 * A backend's journal: the keys whose copy on it may be old, because a write skipped it or failed on it. Up
 * or down, the backend does not serve such a key until the monitor has deleted it there. Safe from any
 * thread.
 */
#pragma once

#include <pthread.h>

#include "base/keymap.h"
#include "config/config.h"

struct backend;

struct journal {
    pthread_mutex_t lock;
    struct keymap keys; /* each with the stamp of its latest entry */
    uint64_t last_stamp;
    uint64_t flush_stamp; /* not 0 while it owes a flush_all, which puts every key in doubt */
    time_t flush_time;    /* the Unix time that a missed flush_all was delayed to */
    micros flush_owed_since;
    size_t limit;
    enum overflow_mode overflow_mode;
    bool has_overflowed;
    _Atomic size_t size;
    _Atomic uint64_t overflows;
};

/* Something to repair: a key to delete, or with no entry, a flush_all to repeat. */
struct journal_debt {
    struct keymap_entry *entry; /* lasts until this debt is settled */
    uint64_t stamp;
    time_t flush_time;
};

void journal_init(struct journal *journal);
void journal_destroy(struct journal *journal);
void journal_configure(struct journal *journal, size_t limit, enum overflow_mode mode);

void journal_add(struct backend *backend, struct slice key);

/* `expiry` is flush_all's argument. */
void journal_add_flush(struct backend *backend, int32_t expiry);

bool journal_contains(struct backend *backend, struct slice key);

/* Returns 0 if no flush_all is owed. While one is, no read reaches the backend. */
micros journal_flush_owed_since(struct backend *backend);

/* Every debt so far has this stamp or a lower one. */
uint64_t journal_last_stamp(struct backend *backend);

/*
 * For the monitor alone. Lists up to `most` debts, a flush first and then the oldest keys. Returns how many.
 * With a `newest` below UINT64_MAX, it lists only the keys whose stamps are no higher.
 */
size_t journal_list(struct backend *backend, uint64_t newest, struct journal_debt *debts, size_t most);

/* Makes a key that could not be repaired the last to be listed. */
void journal_postpone(struct backend *backend, const struct journal_debt *debt);

/* Removes a debt that has been repaired, unless it was entered again in the meantime. */
void journal_settle(struct backend *backend, const struct journal_debt *debt);
