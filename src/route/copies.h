/* The stage for `copies`: a key lives on several backends, which never disagree. copies.c explains how. */
#pragma once

#include "route/stage.h"

extern const struct stage COPIES_STAGE;
