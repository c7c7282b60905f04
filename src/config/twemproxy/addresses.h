/* How twemproxy spells addresses. The target of each reader is a struct draft. */
#pragma once

#include "config/setting.h"

/* "host:port", or "/socket" with an optional mode. */
setting_reader twemproxy_read_listen;

/* A list of "host:port:weight name" or "/socket:weight name". The backends come out in twemproxy's order. */
setting_reader twemproxy_read_servers;
