/* A sweep takes every key on a server for its own pool's, so no other pool may list that server. */
#pragma once

#include "config/loader.h"

bool swept_servers_check(struct loader *loader);
