/* The /metrics page, in version 0.0.4 of Prometheus's text format. */
#pragma once

#include "base/text.h"
#include "topology/generation.h"

void prometheus_write(struct text *page, const struct generation *generation);
