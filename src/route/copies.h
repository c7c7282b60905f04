/* `copies`: a key lives on several backends, which never disagree. Any of them may lack it. */
#pragma once

#include "route/route.h"

/* The request must be sheltered from flush_all. */
route route_to_copies;
