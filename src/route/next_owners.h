/*
 * The stage for a resize that is waiting: a write also deletes its key at the owners that it is about to get.
 */
#pragma once

#include "route/stage.h"

extern const struct stage NEXT_OWNERS_STAGE;
