/*
 * JSON writes a character above U+FFFF as two \u escapes, a surrogate pair. YAML has one \U escape for it,
 * and libyaml refuses the pair.
 */
#pragma once

#include "config/yaml/source.h"

/* Rewrites each pair between double quotes as YAML's escape, in place. Refuses half of a pair. */
bool surrogates_join(struct text *source, struct syntax_error *syntax);
