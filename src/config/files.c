#include "config/files.h"

void config_visit_files(const struct config *config, config_file_visitor *visit, void *context)
{
    for (const struct pool_config *pool = config->pools; pool < config->pools + config->pool_count; pool++) {
        const char *const paths[] = {
            pool->tls.cert,        pool->tls.key,        pool->tls.ca,    pool->backend_tls.cert,
            pool->backend_tls.key, pool->backend_tls.ca, pool->auth_file, pool->backend_auth_file,
        };
        for (size_t i = 0; i < COUNT_OF(paths); i++) {
            if (paths[i])
                visit(context, paths[i]);
        }
    }
}
