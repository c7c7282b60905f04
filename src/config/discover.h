/* Reads the settings of discovery: a pool's `discover`, and the top level's `nameservers`. */
#pragma once

#include "config/setting.h"

setting_reader read_discover;    /* const struct discover_config *, left NULL for "off" */
setting_reader read_nameservers; /* struct nameservers */

/* Whether the pool's mapping has a `discover` that is not off, even if it has mistakes. */
bool discover_is_given(const struct field *pool);

/* Whether both ask for the same records, however they spell the name. Accepts NULL, which asks for none. */
bool discover_is_same(const struct discover_config *a, const struct discover_config *b);
