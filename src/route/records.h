/* The stage that keeps clients from reading or changing the records that a sweep has on the backends. */
#pragma once

#include "route/stage.h"

extern const struct stage RECORDS_STAGE;
