/*
 * A link is one thread's pipelined connection to a backend. It opens, and opens again, whenever it has work.
 */
#pragma once

#include "backend/backend.h"
#include "link/isolation.h"
#include "link/request.h"

/* For the commands that need a key but concern no item. */
#define PROBE_KEY "chashd:probe"

/* A thread's shared links to a backend have the indexes from 0 up. These are apart from them. */
enum {
    LINK_INDEX_ISOLATED = 1 << 16, /* carries the requests of one client at a time */
    LINK_INDEX_TRIAL,              /* shows that the backend takes one more connection, and then closes it */
    LINK_INDEX_READING,            /* carries readings that may be slow, and then closes */
};

/* The index of the link that the command takes, if `index` is its key's. */
static inline unsigned link_index_for(const struct command *command, unsigned index)
{
    return command->isolation && command->isolation->is_isolated ? LINK_INDEX_ISOLATED : index;
}

/*
 * Queues the request on one of the thread's links to the backend, whatever the backend's state. Requests for
 * one `index`, as link_index_for gives it, keep their order. A write that fails enters the backend's journal
 * before its request ends.
 */
void link_send(struct loop *loop, struct backend *backend, unsigned index, struct request *request);

/*
 * The same for a probe, which counts against the backend however it fails. While new connections to the
 * backend fail, it takes a new one, since an old one that still works would prove nothing.
 */
void link_send_probe(struct loop *loop, struct backend *backend, struct request *request);

/*
 * The same for a reading of the backend's stats, which never counts against it. It is sent only once the
 * link's other requests are answered. If the connection then fails, those behind it go to a new one.
 */
void link_send_reading(struct loop *loop, struct backend *backend, unsigned index, struct request *request);

/* Fails a request that was not sent, and journals it if it is a write. */
void link_journal_and_fail(struct backend *backend, struct request *request, enum failure failure);

/* Fails every request that the thread has for the backend, and closes its links. */
void link_abandon(struct loop *loop, struct backend *backend);

/* Before a batch of gets is sent, lets their cache misses overlap. Takes each one's key_hash. */
void link_prefetch_gets(const uint32_t *hashes, size_t count);
