/* The stage for `copies`: it keeps a key on several backends, and keeps them alike. copies.c explains how. */
#pragma once

#include "route/stage.h"

extern const struct stage COPIES_STAGE;
