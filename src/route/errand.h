/* A part with a command of its own, which a route sends on the way to answering a client's. */
#pragma once

#include "link/part.h"
#include "protocol/compose.h"

struct errand {
    struct part part;
    struct command command;
};

/* Returns the part, ready to send with the command that has been composed in the errand. */
static inline struct part *errand_part(struct errand *errand,
                                       void (*on_end)(struct part *part, const struct outcome *outcome))
{
    errand->part = (struct part){ .command = &errand->command, .on_end = on_end };
    return &errand->part;
}

/* For on_end: drops the command, and returns the struct of `type` whose `member` is the part's errand. */
#define ERRAND_END(ended, type, member) CONTAINER_OF(errand_end(ended), type, member)

static inline struct errand *errand_end(struct part *ended)
{
    struct errand *errand = CONTAINER_OF(ended, struct errand, part);
    command_drop(&errand->command);
    return errand;
}
