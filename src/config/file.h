/* Reading a configuration's bytes, in bounded time and memory. */
#pragma once

#include "base/error.h"
#include "base/text.h"

/*
 * Adds the bytes of a file or a pipe to `bytes`, which the caller frees either way. It stops once it has more
 * than CONFIG_BYTES_MAX.
 */
bool file_read(const char *path, struct text *bytes, struct error *error);
