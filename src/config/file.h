/* Reading a configuration or a file that it names, in bounded time and memory. */
#pragma once

#include "base/error.h"
#include "base/text.h"

/*
 * Adds the bytes of a file or a pipe to `bytes`, which the caller frees either way. It stops once it has more
 * than CONFIG_BYTES_MAX. It leaves no other copy of them, so secret_free wipes them all.
 */
bool file_read(const char *path, struct text *bytes, struct error *error);
