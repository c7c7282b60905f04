/* Finds a running chashd from outside, by its pid file. */
#pragma once

#include <sys/types.h>

#include "base/error.h"

/*
 * Reads the id of a process that is running, and that this user may signal. If there is no such file, it
 * takes the id that systemd gives to a unit's commands, since the service may have been started without -p.
 */
bool daemon_process_find(const char *pid_path, pid_t *pid, struct error *error);

/* Whether the process has chashd's name, and treats signals as every release of the daemon does. */
bool daemon_process_is_chashd(pid_t pid);
