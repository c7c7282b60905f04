/* The stage for `warmup`: after a resize, a key is moved to its new owners before any command runs on it. */
#pragma once

#include "route/stage.h"

extern const struct stage WARMUP_STAGE;
