/*
 * The two dialects of the file: chashd's own, called native, and twemproxy's. Each reads the loader's root
 * into its configuration and its drafts, for check.c to judge.
 */
#pragma once

#include "config/setting.h"

bool native_read(struct loader *loader);
bool twemproxy_read(struct loader *loader);

/* Whether a document is meant as twemproxy's, even if it has mistakes. */
bool twemproxy_recognises(const struct field *root);

/* The native keys, which fill a struct config and a struct draft. Their defaults serve both formats. */
extern const struct schema NATIVE_TOP;
extern const struct schema NATIVE_POOL;

/* Makes room for the pools of the mapping at `field`. */
bool drafts_reserve(struct loader *loader, const struct field *field);

/* Adds the draft of the pool that `field` names and holds. Returns NULL on failure. */
struct draft *drafts_add(struct loader *loader, struct field field);
