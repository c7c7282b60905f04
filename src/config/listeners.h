/*
 * Checks the addresses that a configuration listens on, for conflicts: those of its pools, its metrics and
 * twemproxy's stats.
 */
#pragma once

#include "config/loader.h"

/* Refuses two listeners that would take one port, and a configuration in which no pool listens. */
bool listeners_check(struct loader *loader);
