/* The zones of backends, and the proxy's own. */
#pragma once

#include "config/setting.h"

setting_reader read_zone; /* const char *, in lower case; left NULL if the key has no value */

/* Puts the zone from the command line or the environment, if there is one, in place of the file's. */
bool zones_apply_override(struct loader *loader);

/* Warns of a backend that lacks a zone where others have one, and of a pool with none in the proxy's zone. */
void zones_warn(struct loader *loader, const struct draft *draft);
