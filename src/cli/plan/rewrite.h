/* Puts `resize` blocks into a file's text, and proves that the result means what it should. */
#pragma once

#include "config/config.h"
#include "config/yaml/editor.h"

/*
 * `config` is the editor's document, loaded. `resizes` has an element for each pool, and an `at` of 0 leaves
 * that pool as it is. The caller frees `out`, which starts empty, either way.
 */
bool rewrite_with_resizes(struct editor *editor, const struct config *config,
                          const struct resize_config *resizes, struct text *out, struct error *error);
