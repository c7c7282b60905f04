/* The line of JSON that twemproxy 0.5 gives on its stats port, for the exporters that were written for it. */
#pragma once

#include <stdio.h>

#include "base/text.h"
#include "topology/generation.h"

void twemproxy_json_write(struct text *line, const struct generation *generation);

/* Lists the fields of pools and servers, as `nutcracker -D` does. */
void twemproxy_json_describe(FILE *out);
