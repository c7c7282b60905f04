/* Pools that let in anyone who can reach them from another host. */
#pragma once

#include "config/config.h"

/*
 * Whether the pool listens beyond loopback with neither passwords nor client certificates. If so, `warning`
 * says that. An address that was as open in `before`, which may be NULL, has had its warning.
 */
bool exposure_describe(const struct config *config, size_t pool, const struct config *before,
                       struct error *warning);
