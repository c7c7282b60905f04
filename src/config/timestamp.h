/* A date and time with its zone, as RFC 3339 or YAML spells it. */
#pragma once

#include "config/setting.h"

setting_reader read_timestamp; /* time_t; a fraction of a second is rounded up */
