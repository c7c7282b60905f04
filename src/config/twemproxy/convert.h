/* Writes a configuration that came from a twemproxy file in chashd's format. */
#pragma once

#include "base/text.h"
#include "config/config.h"

/* Adds a native file that loads as `config`, which must have come from a twemproxy file. */
void config_convert(const struct config *config, struct text *out);
