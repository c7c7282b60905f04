/*
 * Tells a server that has lost its keys from one that was only cut off. In a pool with `sweep` and `copies`,
 * each server has a record with a random id, and the probe reads it. If the record is gone, so are the keys.
 *
 * The record also says whether the server has been filled since it got that id. So a proxy that starts in the
 * middle of a refill takes it up, and one that is still working learns that another has finished.
 */
#pragma once

#include "backend/backend.h"
#include "link/subrequest.h"

extern const struct command SERVER_ID_PROBE;

/* What the latest probe found, unless a store has been tried since. */
enum id_finding { ID_NOT_READ, ID_MISSING, ID_DAMAGED, ID_READ };

/* Start it with the first three fields set, and the others 0. */
struct server_id {
    struct backend *backend;
    struct loop *loop;
    void (*on_end)(struct server_id *id);

    struct id_record {
        uint64_t id; /* 0 before the first */
        uint64_t cas;
        bool is_full;
    } known, storing;
    enum id_finding finding;
    uint64_t connections; /* backend_monitor_connections, when the record was last seen */
    micros refill_at;
    bool is_announced; /* the log has said that it is being refilled */
    struct subrequest store;
};

/* Takes the outcome of SERVER_ID_PROBE, and asks for a refill if one is needed. */
void server_id_note_probe(struct server_id *id, const struct outcome *outcome);

/* Whether the server needs a new record, or its record is to say that it is full. */
bool server_id_must_store(struct server_id *id);

/* Calls `on_end`, possibly before it returns. */
void server_id_store(struct server_id *id);
