/*
 * Tells a server that has lost its keys from one that was only cut off. In a pool with `sweep` and `copies`,
 * each server has a record with a random id, and the probe reads it. If the record is gone, so are the keys.
 *
 * The record also says whether the server has been filled since it got that id. So a proxy that starts in the
 * middle of a refill takes it up, and one that is still working learns that another has finished.
 */
#pragma once

#include "backend/backend.h"
#include "link/request.h"

struct server_id;

extern const struct command SERVER_ID_PROBE;

/* Returns NULL if memory runs out. */
struct server_id *server_id_new(struct backend *backend, struct loop *loop, void (*on_stored)(void *context),
                                void *context);

/* Takes the outcome of SERVER_ID_PROBE, and asks for a refill if one is needed. */
void server_id_note_probe(struct server_id *id, const struct outcome *outcome);

/* Logs the end of a refill, if it has just ended. */
void server_id_report(struct server_id *id);

/* Whether the server needs a new record, or its record is to say that it is full. */
bool server_id_must_store(const struct server_id *id);

/* Calls `on_stored`, possibly before it returns. */
void server_id_store(struct server_id *id);

/* Calls off its refill. No store may be under way. Accepts NULL. */
void server_id_free(struct server_id *id);
