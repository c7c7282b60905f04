/* One blocking connection to a running chashd, as any text client would make it. */
#pragma once

#include <signal.h>

#include "base/text.h"
#include "cli/remote/target.h"

struct call {
    const struct target *target;
    int fd;
    SSL *tls;
    micros deadline; /* for all that follows. It starts as the target's timeout, and may be moved */
    const volatile sig_atomic_t *is_cancelled; /* NULL, or a signal handler's way to end a wait */
};

/* After a success, call call_close. */
bool call_open(struct call *call, const struct target *target, struct error *error);
void call_close(struct call *call);

/*
 * Sends a command, which ends in CRLF, and reads the start of its answer into the empty `answer`. It logs in
 * only when it is asked to, since a server without passwords would store the login as an item.
 */
bool call_send(const struct call *call, const char *command, struct text *answer, struct error *error);

/* Adds at least one byte. */
bool call_receive(const struct call *call, struct text *text, struct error *error);

/* Reads until `text` has a whole line, or more than any line that is expected. */
bool call_receive_line(const struct call *call, struct text *text, struct error *error);
