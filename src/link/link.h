/*
 * A link is one thread's pipelined connection to a backend. It opens, and opens again, whenever it has work.
 */
#pragma once

#include "fleet/backend.h"
#include "link/part.h"

/* For the commands that need a key but concern no item. */
#define PROBE_KEY "chashd:probe"

/*
 * Queues the part on one of the thread's links to the backend, whatever the backend's state. Parts for one
 * `slot` keep their order. A write that fails enters the backend's journal before its part ends.
 */
void link_send(struct loop *loop, struct backend *backend, unsigned slot, struct part *part);

/* Fails a part that was not sent, and journals it if it is a write. */
void link_refuse(struct backend *backend, struct part *part, enum failure failure);

/* Fails every part that the thread has for the backend, and closes its links. */
void link_abandon(struct loop *loop, struct backend *backend);
