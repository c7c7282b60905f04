/* Numbers that no other process picks, for the records that proxies leave on backends. */
#pragma once

#include <stdint.h>

/* Never 0. From any thread. */
uint64_t random_id(void);
