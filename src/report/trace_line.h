/*
 * The line that tells of one request, in a trace and in the log. It is seven escaped words, and never has a
 * value:
 *
 *     client          command  key     backends       outcome  size  time taken
 *     127.0.0.1:40122 set      user:1  cache1,cache3  stored   120B  0.21ms
 */
#pragma once

#include "base/text.h"
#include "link/request.h"
#include "net/client_address.h"
#include "route/trace.h"

struct traced_request {
    const struct client_address *client;
    enum verb verb; /* what the client asked for */
    const struct command *command;
    const struct trace *trace;

    /* Once it has ended. */
    const struct outcome *outcome;
    micros taken;
    size_t refused_size; /* of a value that was too large to become a message; else 0 */
};

/* Adds the first three words. */
void trace_line_add_start(struct text *text, const struct traced_request *request);

void trace_line_add(struct text *text, const struct traced_request *request);
