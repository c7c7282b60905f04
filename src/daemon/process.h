/* Going to the background, the pid file, and telling systemd that chashd is ready. */
#pragma once

#include "daemon/options.h"

struct process {
    const struct daemon_options *options;
    int parent;   /* with `detach`, a pipe to the process that waits for the start */
    int terminal; /* the first stderr, while the log has taken its place and the start may still fail */
    bool has_pid_file;
};

/* Opens the log and, if asked, forks; only the child returns. Call it before any thread starts. */
bool process_begin(struct process *process, const struct daemon_options *options, struct error *error);

/* Makes room for many descriptors. Call it once their limit has been raised. */
void process_grow_descriptor_table(void);

/* Writes the pid file and, with `detach`, lets the waiting parent exit. */
bool process_announce(struct process *process, struct error *error);

/* Says why the start failed, where the operator will see it. */
void process_report_failure(const struct process *process, const struct error *error);

void process_end(struct process *process);

/* Tells systemd, if it is listening, a state such as "READY=1". */
void process_notify(const char *state);
