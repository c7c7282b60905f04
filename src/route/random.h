/*
 * The stage for `placement: random`. No key has a fixed owner, so a backend that is down is replaced by any
 * other.
 */
#pragma once

#include "route/stage.h"

extern const struct stage RANDOM_STAGE;
