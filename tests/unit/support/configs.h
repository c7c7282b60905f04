/* Loading configurations from strings, for the tests of src/config/. */
#pragma once

#include <setjmp.h>
#include <stdarg.h>
#include <stddef.h>
#include <stdint.h>

#include <cmocka.h>

#include "config/config.h"

#define TEST_CONFIG_PATH "/etc/chashd/test.yml"

/* A native file of three lines, which more lines of the pool "main" may follow. */
#define POOL "pools:\n  main:\n    backends: [127.0.0.1, 127.0.0.2]\n"

/* Fails the test unless the file loads. The caller frees the result. */
struct config *must_load(const char *yaml);
struct config *must_load_bytes(struct slice bytes);

/* Fails the test unless the file is refused, at `line` (0 for none), with a message that holds `part`. */
void assert_refused(struct slice bytes, unsigned line, const char *part);

struct bad_config {
    const char *yaml;
    unsigned line;
    const char *part;
};

void assert_each_refused(const struct bad_config *cases, size_t count);

/* Fails the test unless each file loads with exactly one warning, at its line and with its part. */
void assert_each_warns(const struct bad_config *cases, size_t count);

/* Fails the test unless the pools at that index agree in their members and in every setting. */
void assert_same_pool(const struct config *one, const struct config *other, size_t index);
