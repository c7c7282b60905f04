/*
 * Whether DNS still lists a backend. The IP address of one that it does not may be given to any other server,
 * whose items chashd must neither serve nor delete. So an absent backend is used only while its monitor's
 * connection lasts, which proves that it is still the same server.
 */
#pragma once

#include "backend/backend.h"

/*
 * On the main thread, after backend_configure. An absent backend that `has_keys`, as an owner or a next
 * owner, is held down. Any other can be up, so that a warm-up can take its keys.
 */
void presence_set(struct backend *backend, bool is_listed, bool has_keys);

/* For a failure, or the end of its monitor's connection. If it is absent, no more connections are made. */
void presence_note_lost_contact(struct backend *backend);
