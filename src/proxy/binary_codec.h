/* memcached's binary protocol, with SASL PLAIN for logins. */
#pragma once

#include "proxy/codec.h"

extern const struct codec BINARY_CODEC;
