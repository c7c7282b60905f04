/*
 * flush_all goes to every backend that the pool's clients can reach, and is journaled for those that miss it.
 */
#pragma once

#include "route/route.h"

route route_flush;
