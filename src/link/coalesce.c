/*
 * Coalesces clients' identical gets, so that a hot key reaches its backend once for each batch.
 *
 * A get follows an earlier one only while that one is gathered, so its value is read after it arrived. A
 * write of the key in between keeps them apart, and so does a flush_all. A follower adds nothing to the
 * output. It stands in the queue straight after the get that it follows, and ends as that one does.
 *
 * One table for each thread finds the gathered gets of all its links. An entry is stamped with its batch's
 * number, which is never used again, so sending a batch needs no work here. A full bucket drops its oldest
 * entry: that costs a second get at worst, and no choice of keys can make a lookup slow.
 */
#include "link/private.h"

enum { BUCKETS = 512, BUCKET_SIZE = 4, STAMP_HASH_BITS = 12 };

struct entry {
    uint64_t stamp; /* the batch's number, and some bits of the key's hash */
    /* The key's last get in that batch. It may be gone unless the batch is still gathered. */
    struct request *request;
};

static _Thread_local struct bucket {
    struct entry entries[BUCKET_SIZE]; /* the newest first */
} OWN_CACHE_LINE buckets[BUCKETS];

static _Thread_local uint64_t batch_count;

struct place {
    struct entry *entries;
    uint64_t stamp;
};

static inline struct place place_of(const struct link *link, const struct command *command)
{
    uint32_t hash = command_key_hash(command);
    return (struct place){ buckets[hash % BUCKETS].entries,
                           link->batch_number << STAMP_HASH_BITS | hash / BUCKETS % (1 << STAMP_HASH_BITS) };
}

void link_prefetch_gets(const uint32_t *hashes, size_t count)
{
    for (size_t i = 0; i < count; i++)
        prefetch(&buckets[hashes[i] % BUCKETS]);
}

void link_forget_gets(struct link *link)
{
    link->batch_number = ++batch_count;
}

void link_forget_gets_of(struct link *link, const struct command *command)
{
    struct place place = place_of(link, command);
    for (size_t i = 0; i < BUCKET_SIZE; i++) {
        if (place.entries[i].stamp == place.stamp)
            place.entries[i].stamp = 0;
    }
}

OUT_OF_LINE static bool follow_if_same(struct link *link, struct entry *entry, struct request *request)
{
    struct request *earlier = entry->request;
    if (earlier->command->verb != request->command->verb ||
        !slice_equals(earlier->command->key, request->command->key))
        return false;
    request->next = earlier->next;
    request->ends_line = earlier->ends_line;
    earlier->next = request;
    earlier->ends_line = false;
    earlier->has_follower = true;
    if (link->queue.last == earlier)
        link->queue.last = request;
    entry->request = request;
    counter_add(&link->counters->coalesced, 1);
    return true;
}

bool link_coalesce(struct link *link, struct request *request)
{
    struct place place = place_of(link, request->command);
#pragma GCC unroll BUCKET_SIZE
    for (size_t i = 0; i < BUCKET_SIZE; i++) {
        if (place.entries[i].stamp == place.stamp && follow_if_same(link, &place.entries[i], request))
            return true;
    }
#pragma GCC unroll BUCKET_SIZE
    for (size_t i = BUCKET_SIZE - 1; i > 0; i--)
        place.entries[i] = place.entries[i - 1];
    place.entries[0] = (struct entry){ place.stamp, request };
    return false;
}
