/*
 * What is being served, and the only two things that change it: a draft is applied, or a warm-up or a phase
 * ends. Both are quick, and happen on the main thread.
 */
#pragma once

#include "daemon/draft.h"
#include "daemon/listeners.h"
#include "monitor/discovery/discoveries.h"

/* Start it as { 0 }. */
struct serving {
    const struct daemon_options *options;
    struct topology *topology;
    struct listeners listeners;
    struct discoveries discoveries;
    struct leftovers leftovers;
    /*
     * For leftovers_forget_swept. It waits for the next draft, since a reload's thread may be reading them.
     */
    struct keymap swept;
    struct event *check; /* for the end of a warm-up or a phase */
};

/*
 * `on_new_members` is deferred whenever discovery needs a draft. Returns false if memory runs out. Call
 * serving_destroy either way.
 */
bool serving_init(struct serving *serving, const struct daemon_options *options, struct topology *topology,
                  struct workers *workers, struct task *on_new_members);

/* Begins a draft. It must be applied or destroyed before the next begins. */
void serving_begin_draft(struct serving *serving, struct draft *draft);

/*
 * Publishes a draft and logs its notes. Returns false, with nothing changed and the draft's error set, if it
 * could not be built or finished.
 */
bool serving_apply(struct serving *serving, struct draft *draft);

void serving_destroy(struct serving *serving);
