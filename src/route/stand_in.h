/* Failover: while a key's owner is down, another backend stands in for it. */
#pragma once

#include "route/route.h"

route route_to_stand_in;
