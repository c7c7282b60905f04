/* The random placement, which picks a member uniformly and ignores weights. Any thread may call these. */
#pragma once

#include "placement/rules.h"

/* Returns a number below `count`. */
size_t random_member(size_t count);

/* Returns one of the accepted members, each as likely as another, or NO_MEMBER. */
size_t random_accepted(size_t count, bool (*accept)(size_t member, const void *context), const void *context);
