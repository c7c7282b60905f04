#include "cli/serve.h"

#include <stdlib.h>

#include "base/escape.h"
#include "base/variable.h"
#include "cli/messages.h"
#include "config/exposure.h"
#include "daemon/signals.h"

static void take_zone_from_environment(struct config_options *options)
{
    if (options->zone)
        return;
    options->zone_source = "CHASHD_ZONE";
    options->zone = getenv(options->zone_source);
}

static struct config *load(const struct options *options, const struct daemon_options *daemon,
                           struct error *error)
{
    if (options->listen)
        return config_from_arguments(options->listen, options->backends, options->backend_count, error);
    return config_load(daemon->config_path, daemon->config_options, error);
}

/* The loader cannot check this, since the flags may move the stats port. */
static bool check_stats_port(const struct config *config, const struct address *stats, struct error *error)
{
    if (!stats)
        return true;
    const char *flag = stats->is_unix ? "-a" : "-s";
    if (config->metrics && address_equals(config->metrics, stats))
        return FAIL(error, "the stats port and metrics are both at %s; choose another with %s", stats->text,
                    flag);
    for (const struct pool_config *pool = config->pools; pool < config->pools + config->pool_count; pool++)
        for (size_t i = 0; i < pool->listen_count; i++)
            if (address_equals(&pool->listen[i], stats))
                return FAIL(error, "the stats port and pool %s are both at %s; choose another with %s",
                            pool->name, stats->text, flag);
    return true;
}

/* Points `daemon` to `address` if the flags move the stats port. */
static bool place_stats(const struct options *options, const struct config *config, struct address *address,
                        struct daemon_options *daemon, struct error *error)
{
    if (!options->stats_port && !options->stats_host)
        return check_stats_port(config, config->twemproxy_stats, error);
    daemon->twemproxy_stats = address;
    return options_stats_address(options, config->twemproxy_stats, address, error) &&
           check_stats_port(config, address, error);
}

static void warn_of_variable(const char *flag, const char *value)
{
    struct error note, warning;
    if (!value || !variable_describe(slice_of(value), &note))
        return;
    error_format(&warning, "%s: %s, so it is taken as written", flag, note.message);
    print_warning(warning.message);
}

/* The loader warns of -l and the backends, as it does of a file. */
static void warn_of_flags(const struct daemon_options *daemon)
{
    warn_of_variable("-o", daemon->log_path);
    warn_of_variable("-p", daemon->pid_path);
    if (!daemon->twemproxy_stats)
        return;
    warn_of_variable("-a", daemon->twemproxy_stats->text);
    print_address_warning(daemon->twemproxy_stats);
}

/* A check never uses the network, so it cannot count what DNS lists. */
static struct error count_backends(const struct config *config)
{
    size_t listed = 0, discovering = 0;
    for (size_t i = 0; i < config->pool_count; i++) {
        listed += config->members[i].count;
        discovering += config->pools[i].discover != NULL;
    }
    struct error words;
    if (listed)
        error_format(&words, "%zu backend%s%s", listed, listed == 1 ? "" : "s",
                     discovering ? " and more from DNS (not looked up)" : "");
    else
        error_format(&words, "backends from DNS (not looked up)");
    return words;
}

static int check(const struct options *options, const struct config *config)
{
    struct error error;
    print_warnings(config);
    for (size_t i = 0; i < config->pool_count; i++) {
        if (exposure_describe(config, i, NULL, &error))
            print_warning(error.message);
    }
    if (!daemon_check(config, &error))
        return print_failure("%s", error.message);
    char name[4 * KB];
    escape(slice_of(options->listen ? "the configuration" : options->daemon.config_path), ESCAPE_TEXT, name,
           sizeof name);
    printf("%s is ok: %zu pool%s, %s%s\n", name, config->pool_count, config->pool_count == 1 ? "" : "s",
           count_backends(config).message,
           config->dialect == DIALECT_TWEMPROXY ? ", in twemproxy's format" : "");
    return EXIT_SUCCESS;
}

int serve(const struct options *options)
{
    struct error error;
    struct address stats;
    struct daemon_options daemon = options->daemon;
    if (options->action == ACTION_SERVE)
        signals_ignore(); /* a log may be rotated while the file is being read */
    take_zone_from_environment(&daemon.config_options);
    struct config *config = load(options, &daemon, &error);
    bool ok = config && place_stats(options, config, &stats, &daemon, &error);
    if (ok)
        warn_of_flags(&daemon);
    if (ok && options->action == ACTION_SERVE)
        return daemon_run(config, &daemon);
    int status = ok ? check(options, config) : print_failure("%s", error.message);
    config_release(config);
    return status;
}
