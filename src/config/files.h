/* The other files that a configuration names, and that a reload reads. */
#pragma once

#include "config/config.h"

typedef void config_file_visitor(void *context, const char *path);

/* Visits a path once for each setting that names it. The paths last as long as the configuration. */
void config_visit_files(const struct config *config, config_file_visitor *visit, void *context);
