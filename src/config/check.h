/* Checks the rules that span more than one setting. */
#pragma once

#include "config/loader.h"

/* Judges the loader's drafts, and lowers a default that does not fit another setting. */
bool check_drafts(struct loader *loader);
