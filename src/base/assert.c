#include "base/assert.h"

#include <stdlib.h>

#include "base/log.h"

void assert_failed(const char *condition, const char *file, int line)
{
    log_error(
        "%s:%d: assertion failed: %s; this is a bug in chashd, which stops rather than risk a wrong reply",
        file, line, condition);
    log_flush();
    abort();
}
