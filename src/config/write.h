/* Writes values in the native dialect, so that they load as they are. */
#pragma once

#include "config/layout_settings.h"
#include "config/yaml/writer.h"

/* An item of `backends`, on one line. */
void write_backend(struct writer *writer, const struct address *address, const struct member *member);

/* The value of `resize` in a pool whose own layout is `own`. It leaves out what `from` would inherit. */
void write_resize(struct writer *writer, const struct resize_config *resize, struct layout_settings own);
