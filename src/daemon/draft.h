/*
 * The slow part of a start or a reload: all that builds or compares rings, or opens a socket. It changes
 * nothing that is in use, so it may run on any thread, and its result may be thrown away.
 */
#pragma once

#include "daemon/listen_plan.h"
#include "daemon/notes.h"
#include "daemon/options.h"
#include "topology/leftovers.h"
#include "topology/topology.h"

/* What comes before a draft: a config with its certificates and passwords read. Start it as { 0 }. */
struct loaded {
    struct generation *generation; /* from generation_load; NULL after a failure */
    struct notes notes;
    struct error error; /* after a failure */
};

/* From any thread. It can block on a file system. */
void loaded_read(struct loaded *loaded, struct runtime *runtime, struct config *config);

/* Leaves it ready for another reading. */
void loaded_destroy(struct loaded *loaded);

struct draft {
    struct runtime *runtime;
    struct generation *running;              /* held; NULL at the start */
    struct membership *memberships;          /* of the pools of `running`; NULL if memory ran out */
    const struct leftovers *known_leftovers; /* of `running` */
    const struct address *twemproxy_stats;   /* from the options; may be NULL */

    /* The result. Whoever applies it takes the generation and the leftovers. */
    struct generation *generation; /* unfinished; NULL after a failure */
    struct listen_plan listen_plan;
    struct leftovers leftovers;
    struct notes notes;
    struct error error; /* after a failure */
};

/* On the main thread. `leftovers` must not change until the build has ended. */
void draft_init(struct draft *draft, struct topology *topology, const struct leftovers *leftovers,
                const struct daemon_options *options);

/* Takes the notes of `loaded`, and fails if that has. If it is NULL, only the pools' members change. */
void draft_build(struct draft *draft, struct loaded *loaded);

static inline bool draft_keeps_config(const struct draft *draft, const struct config *config)
{
    return draft->running && draft->running->config == config;
}

/* Frees what has not been taken. */
void draft_destroy(struct draft *draft);
