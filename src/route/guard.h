/* The last step of every route: no part waits for a backend that is down, or sees a copy that may be old. */
#pragma once

#include "route/route.h"

void guard_send(struct view *view, const struct pool *pool, struct backend *backend, struct part *part);
