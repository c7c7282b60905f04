/* What a backend's monitor does for its pool's coordinator. Each does nothing for a backend that has none. */
#pragma once

#include "backend/backend.h"

/* Call it just after sending a probe, so that the two leave together. */
void witness_read_board(struct backend *backend);

/* Call it after a probe, once the backend's hint state is up to date. */
void witness_note_probe(struct backend *backend);

/*
 * Whether a backend that is down must stay so, because hints that were waiting when it began to answer again
 * may not be delivered yet.
 */
bool witness_awaits_hints(const struct backend *backend);
