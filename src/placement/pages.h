/* Memory for the large arrays of rings and tables. */
#pragma once

#include <stddef.h>

/* As calloc, for an array that is read at random. */
void *pages_calloc(size_t count, size_t size);

/* As free, but the process's resident memory falls at once. Accepts NULL. */
void pages_free(void *memory, size_t bytes);
