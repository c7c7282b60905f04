/* chashd -D */
#pragma once

#include <stdio.h>

/* Prints what each field of twemproxy's JSON stats means. */
void describe_stats(FILE *out);
