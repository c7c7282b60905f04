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

/* Reads answers of STAT lines, one after another. Set the first two fields. */
struct stats_reader {
    struct text *input;
    size_t line_max;
    size_t offset; /* in the input, of the next answer */

    /* The latest answer's STAT lines. They lie in the input, and last until more is read. */
    struct slice lines;
    size_t count;
};

/* Reads up to the next END. Any other line that is no STAT line is an error. */
bool call_receive_stats(const struct call *call, struct stats_reader *reader, struct error *error);
