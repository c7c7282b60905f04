/* Asks DNS for the members of a pool with `discover`. */
#pragma once

#include "config/member_set.h"

enum lookup_outcome {
    LOOKUP_LISTED,
    LOOKUP_EMPTY,   /* the name does not exist, or has no usable record */
    LOOKUP_FAILED,  /* an error, a timeout, or an answer that is not whole */
    LOOKUP_REFUSED, /* the answer passes a limit, or the pool cannot use it */
};

struct lookup {
    enum lookup_outcome outcome;
    struct member_set *members; /* for LOOKUP_LISTED, with at least one; the caller releases it */
    struct error message;       /* for the others, why. For LOOKUP_LISTED a warning, or empty */
};

/*
 * Blocks for some seconds at most, or until dns_cancel_all. The members have passed placement_check for the
 * pool, which is one of the config's. From any thread.
 */
void lookup_members(const struct config *config, const struct pool_config *pool, struct lookup *lookup);
