/* Keeps a stand-in from using an item that failover did not put there. leftover_check.c explains how. */
#pragma once

#include "route/stage.h"

typedef void stand_in_handler(const struct route *route, struct backend *stand_in, struct request *request);

/*
 * Deletes the key's item on the stand-in if it is a leftover, and then hands the request to `next`. It may
 * end the request instead, as a miss or a failure. Requests for one key keep their order.
 */
void leftover_check(const struct route *route, struct backend *stand_in, struct request *request,
                    stand_in_handler *next);
