/* The zones of backends, and the proxy's own. */
#pragma once

#include "config/setting.h"

setting_reader read_zone; /* const char *, in lower case; left NULL if the key has no value */
