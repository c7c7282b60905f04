/*
 * The entry points of the readers for the file's two dialects: chashd's own, called native, and twemproxy's.
 * Each reads the loader's root into its configuration and its pools' drafts, which check.c then checks.
 */
#pragma once

#include "config/setting.h"

bool native_read(struct loader *loader);
bool twemproxy_read(struct loader *loader);

/* Whether a document is meant as twemproxy's, even if it has mistakes. */
bool twemproxy_recognises(const struct field *root);

/* Whether a pool in twemproxy's format can have that key. */
bool twemproxy_is_pool_key(const char *key);

/* The native keys, which fill a struct config and a struct draft. Their defaults serve both dialects. */
extern const struct schema NATIVE_TOP;
extern const struct schema NATIVE_POOL;
