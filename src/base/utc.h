/* A Unix time as operators read and write it. */
#pragma once

#include <time.h>

struct utc_text {
    char text[32];
};

/* As in 2026-03-01T10:00:00Z. */
static inline struct utc_text utc_spell(time_t time)
{
    struct utc_text spelled = { "?" };
    struct tm parts;
    if (gmtime_r(&time, &parts))
        strftime(spelled.text, sizeof spelled.text, "%Y-%m-%dT%H:%M:%SZ", &parts);
    return spelled;
}
