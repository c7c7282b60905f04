/*
 * Several backends can lead to one server: two pools may list it, or a reload may move it from one pool to
 * another. A write that misses the server through one of them leaves an old value for all. So their journals
 * are peers, and an entry goes into each. Each backend then repairs its own, over its own connection and by
 * its own settings.
 *
 * Safe from any thread.
 */
#pragma once

#include "backend/journal.h"

/* Journals are peers if they agree in either. A host name has no endpoint until it has resolved. */
enum peer_kind { PEER_BY_ADDRESS, PEER_BY_ENDPOINT, PEER_KINDS };

/* Start it as { journal }. */
struct journal_peers {
    struct journal *journal;
    struct peer {
        struct journal *journal;
        uint64_t server; /* 0 until it has joined */
        LIST_ENTRY(peer) in_bucket;
    } as[PEER_KINDS];
};

/*
 * Makes the journal a peer of those with the same hash of an address or of an endpoint, which is 0 if there
 * is none. New peers exchange their entries. Calls for one journal must not overlap. Cannot fail.
 */
void journal_peers_join(struct journal_peers *peers, const uint64_t servers[PEER_KINDS]);

/* Call it before the journal is destroyed. */
void journal_peers_leave(struct journal_peers *peers);

/* Adds the entry to the journal and to its peers. A key that fits the journal is exempt from their limits. */
void journal_peers_add(struct journal_peers *peers, const struct journal_entry *entry);

/* Raises `unanswered_writes` in the journal and in its peers. */
void journal_peers_count_unanswered(struct journal_peers *peers);
