/* What chashd does when it is given no subcommand. */
#pragma once

#include "cli/options.h"

/* Loads the configuration, then serves it or, for ACTION_CHECK, only checks it. Returns the exit status. */
int serve(const struct options *options);
