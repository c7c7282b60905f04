/* Reads each pool's `resize`. */
#pragma once

#include "config/loader.h"

/* Call it once all other settings are read, since `from` takes from them what it leaves out. */
bool resize_read(struct loader *loader);
