/* Includes c-ares. Its later versions deprecate the only calls that 1.18 has. */
#pragma once

#define CARES_NO_DEPRECATED

#include <ares.h>
#include <arpa/nameser.h>
