/* Decoding UTF-8 that may be malformed. */
#pragma once

#include <stdint.h>

#include "base/slice.h"

/*
 * Returns the size of the well-formed sequence that starts `text`, and its value. Returns 0 if there is none.
 */
size_t utf8_decode(struct slice text, uint32_t *code_point);
