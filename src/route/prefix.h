/* The stage for `routes`: the longest prefix that matches a key sends it to another pool. */
#pragma once

#include "route/stage.h"

extern const struct stage PREFIX_STAGE;
