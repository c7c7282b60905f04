/* A pass sweeps one backend: it lists the keys, until a listing leaves each where it belongs. */
#pragma once

#include "route/stage.h"

struct pass;

enum pass_status {
    PASS_READY, /* for pass_start */
    PASS_RUNNING,
    PASS_WAITING, /* for its backend to come up, or for the time of its next try */
    PASS_DONE,
    PASS_GIVEN_UP, /* the log has said why */
    PASS_STATUS_COUNT,
};

struct pass_progress {
    uint64_t keys_done, keys_left;
    bool is_known;          /* otherwise keys_left is 0, since the server has yet to tell its size */
    double keys_per_second; /* so far; 0 if it is too early to tell */
};

/*
 * `route` is the start of the pool's chain. The caller keeps it in the thread's current generation, and
 * closes the pass when the layout or the warm-ups change. `on_stop` is deferred when the pass stops running.
 * `work` is as for claim_take. Holds the backend. Returns NULL if memory runs out.
 */
struct pass *pass_new(const struct route *route, struct backend *backend, uint64_t work,
                      struct task *on_stop);

/* Does what is due. Call it every few milliseconds while the pass runs, and now and then otherwise. */
void pass_advance(struct pass *pass);

enum pass_status pass_status(const struct pass *pass);

/* The requests of older generations must have drained, or one could store a key behind the listing. */
void pass_start(struct pass *pass);

/* Cuts its wait for the next try short. */
void pass_hurry(struct pass *pass);

struct pass_progress pass_progress(const struct pass *pass);

/* In any state. Its requests end in the background. Accepts NULL. */
void pass_close(struct pass *pass);
