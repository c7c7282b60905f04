/*
 * Whether DNS still lists a backend. The IP address of one that it does not may be given to any other server,
 * whose items chashd must neither serve nor delete. So an absent backend is used only while its monitor's
 * connection lasts, which proves that it is still the same server.
 */
#pragma once

#include "backend/backend.h"

/*
 * What a backend is to its pool. One of the last kind can be up while absent, so that a warm-up takes its
 * keys.
 */
enum presence_role { PRESENCE_OWNER, PRESENCE_JOINING, PRESENCE_OTHER };

/* On the main thread, after backend_configure. */
void presence_set(struct backend *backend, bool is_listed, enum presence_role role);

/* For a failure, or the end of its monitor's connection. If it is absent, no more connections are made. */
void presence_note_lost_contact(struct backend *backend);
