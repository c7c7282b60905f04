#include "backend/journal_peers.h"

#include "base/macros.h"

/* A table that never allocates, since a backend joins at a point where nothing may fail. */
static LIST_HEAD(bucket, peer) buckets[4096];

/* It prefers writers, or a flood of failed writes could hold up a reload. */
static pthread_rwlock_t lock = PTHREAD_RWLOCK_WRITER_NONRECURSIVE_INITIALIZER_NP;

static struct bucket *bucket_of(uint64_t server)
{
    return &buckets[server % COUNT_OF(buckets)];
}

/*
 * Returns the peer of `self` that follows `last`, which is NULL for the first. Returns NULL after the last.
 */
static struct peer *next_peer(const struct peer *self, const struct peer *last)
{
    if (!self->server)
        return NULL;
    struct peer *peer = last ? LIST_NEXT(last, in_bucket) : LIST_FIRST(bucket_of(self->server));
    while (peer && (peer->server != self->server || peer->journal == self->journal))
        peer = LIST_NEXT(peer, in_bucket);
    return peer;
}

static void leave(struct peer *self)
{
    if (self->server)
        LIST_REMOVE(self, in_bucket);
    self->server = 0;
}

static void give_entries(const struct peer *self)
{
    for (struct peer *peer = NULL; (peer = next_peer(self, peer));)
        journal_merge(peer->journal, self->journal);
}

static size_t left_to_repair(struct journal *journal)
{
    return journal_flush_pending_since(journal) ? SIZE_MAX : journal->size;
}

/*
 * Every peer has been given every entry, so what any of them has removed has been repaired. Copying from one
 * that cannot reach the server would delete or flush again what is new by now.
 */
static void take_entries(const struct peer *self)
{
    struct journal *shortest = NULL;
    for (struct peer *peer = NULL; (peer = next_peer(self, peer));) {
        if (!shortest || left_to_repair(peer->journal) < left_to_repair(shortest))
            shortest = peer->journal;
    }
    if (shortest)
        journal_merge(self->journal, shortest);
}

void journal_peers_join(struct journal_peers *peers, const uint64_t servers[PEER_KINDS])
{
    bool is_new[PEER_KINDS];
    for (size_t kind = 0; kind < PEER_KINDS; kind++)
        is_new[kind] = servers[kind] != peers->as[kind].server;
    if (!is_new[PEER_BY_ADDRESS] && !is_new[PEER_BY_ENDPOINT])
        return;
    pthread_rwlock_wrlock(&lock);
    for (size_t kind = 0; kind < PEER_KINDS; kind++) {
        struct peer *self = &peers->as[kind];
        if (!is_new[kind])
            continue;
        leave(self);
        if (!servers[kind])
            continue;
        *self = (struct peer){ .journal = peers->journal, .server = servers[kind] };
        LIST_INSERT_HEAD(bucket_of(self->server), self, in_bucket);
        give_entries(self);
    }
    for (size_t kind = 0; kind < PEER_KINDS; kind++) {
        if (is_new[kind])
            take_entries(&peers->as[kind]);
    }
    pthread_rwlock_unlock(&lock);
}

void journal_peers_leave(struct journal_peers *peers)
{
    pthread_rwlock_wrlock(&lock);
    for (size_t kind = 0; kind < PEER_KINDS; kind++)
        leave(&peers->as[kind]);
    pthread_rwlock_unlock(&lock);
}

/* A peer of both kinds gets the entry twice, which does no harm. */
void journal_peers_add(struct journal_peers *peers, const struct journal_entry *entry)
{
    struct journal_entry shared = *entry;
    pthread_rwlock_rdlock(&lock);
    shared.is_exempt = journal_add(peers->journal, entry);
    for (size_t kind = 0; kind < PEER_KINDS; kind++) {
        for (struct peer *peer = NULL; (peer = next_peer(&peers->as[kind], peer));)
            journal_add(peer->journal, &shared);
    }
    pthread_rwlock_unlock(&lock);
}

void journal_peers_count_unanswered(struct journal_peers *peers)
{
    pthread_rwlock_rdlock(&lock);
    peers->journal->unanswered_writes++;
    for (size_t kind = 0; kind < PEER_KINDS; kind++) {
        for (struct peer *peer = NULL; (peer = next_peer(&peers->as[kind], peer));)
            peer->journal->unanswered_writes++;
    }
    pthread_rwlock_unlock(&lock);
}
