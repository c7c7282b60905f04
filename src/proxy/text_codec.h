/*
 * The codec for memcached's text protocol, meta commands included. protocol/parse.h reads the lines
 * themselves.
 */
#pragma once

#include "proxy/codec.h"

extern const struct codec TEXT_CODEC;
