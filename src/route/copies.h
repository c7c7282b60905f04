/* The stage for `copies`: it keeps a key on several backends, and keeps them alike. copies.c explains how. */
#pragma once

#include "route/stage.h"

extern const struct stage COPIES_STAGE;

/* The key's first copy in this proxy's zone, or else its first of all, whether or not that is up. */
struct backend *copies_first_in_zone(const struct layout *layout, struct slice key, uint32_t hash);

/* The copy that a request would ask first now, or NULL if all are down. See command_suits_any_copy. */
struct backend *copies_first_asked(const struct layout *layout, struct slice key, bool suits_any_copy);
