/*
 * A subrequest is a request that chashd makes itself, with a command of its own. Compose the command in it
 * (see protocol/compose.h), prepare it, and send what that returns. The command is dropped when it ends, and
 * the subrequest can then be used again. Its key must last until then.
 */
#pragma once

#include "base/fanout.h"
#include "link/request.h"
#include "protocol/compose.h"

struct subrequest;

/* May free the subrequest. */
typedef void subrequest_handler(struct subrequest *subrequest, const struct outcome *outcome);

struct subrequest {
    struct request request;
    struct command command;
    subrequest_handler *on_end;
    struct fanout *fanout; /* NULL if it is in none */
};

/* Gives it the same command as another request, in place of composing one. */
void subrequest_copy_command(struct subrequest *subrequest, const struct command *command);

/* Returns the request to send. */
struct request *subrequest_prepare(struct subrequest *subrequest, subrequest_handler *on_end);

/* The same for one of several that run side by side. The fan-out waits until `on_end` has returned. */
struct request *subrequest_prepare_in(struct fanout *fanout, struct subrequest *subrequest,
                                      subrequest_handler *on_end);

/* Whether subrequest_prepare returned it. It must not have ended. */
bool request_is_subrequest(const struct request *request);
