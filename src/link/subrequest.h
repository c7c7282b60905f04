/* A request with a command of its own, which a route sends on the way to answering a client's. */
#pragma once

#include "link/request.h"
#include "protocol/compose.h"

struct errand {
    struct request request;
    struct command command;
};

/* Returns the request, ready to send with the command that has been composed in the errand. */
static inline struct request *
errand_request(struct errand *errand, void (*on_end)(struct request *request, const struct outcome *outcome))
{
    errand->request = (struct request){ .command = &errand->command, .on_end = on_end };
    return &errand->request;
}

/* For on_end: drops the command, and returns the struct of `type` whose `member` is the request's errand. */
#define ERRAND_END(ended, type, member) CONTAINER_OF(errand_end(ended), type, member)

static inline struct errand *errand_end(struct request *ended)
{
    struct errand *errand = CONTAINER_OF(ended, struct errand, request);
    command_drop(&errand->command);
    return errand;
}
