/*
 * Parses a YAML document, with libyaml, into a tree that knows its lines. Aliases and merge keys are
 * resolved, no mapping has a key twice, and the whole is within the limits of limits.h even when each alias
 * is counted in full.
 */
#pragma once

#include "base/arena.h"
#include "config/yaml/node.h"
#include "config/yaml/source.h"

/* Returns the root, which lives in `arena`, or NULL. An empty file gives a NODE_NULL. */
const struct node *document_parse(struct slice bytes, struct arena *arena, struct syntax_error *syntax);
