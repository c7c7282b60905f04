/* Where one client's request has been sent. Only a request that someone wants to see has a trace. */
#pragma once

#include "topology/pool.h"

/* Enough for every copy of a key, and the previous owners of most resizes. */
enum { TRACE_BACKENDS_MAX = 20 };

/* Set `pool` and `id`, and start `count` as 0. It must last until the request ends. */
struct trace {
    const struct pool *pool; /* the one that keeps the key */
    unsigned id;             /* in the debug log, or 0 if its steps are not logged */
    unsigned count;
    const struct backend *backends[TRACE_BACKENDS_MAX]; /* each once, in the order of their first use */
};

/* Notes that the request, or a subrequest on its behalf, is for this backend. */
OUT_OF_LINE void trace_dispatch(struct trace *trace, struct backend *backend, const struct command *command);

/* Whether the request went to a backend with that name or address. */
bool trace_includes(const struct trace *trace, const char *name);
