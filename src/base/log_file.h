/*
 * The descriptor that the log is written to: stderr, or a file that has taken its place. Any call may block.
 */
#pragma once

#include "base/error.h"
#include "base/slice.h"

/* Puts the file in stderr's place. A FIFO that has no reader yet is opened by a later write. */
bool log_file_open(const char *path, struct error *error);

/* Opens the same path again, if there is one. On failure the old file stays. */
bool log_file_reopen(struct error *error);

/* Whether it is the stream to systemd's journal that JOURNAL_STREAM names. */
bool log_file_is_journal(void);

/*
 * Takes what it wrote off the front of `bytes`. That may be nothing, after a short wait for room or for a
 * reader. Returns false on an error, such as a full disk.
 */
bool log_file_write(struct slice *bytes);
