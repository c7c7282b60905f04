#include "daemon/daemon.h"

#include <errno.h>
#include <signal.h>
#include <unistd.h>

#include "backend/resolver.h"
#include "base/heap.h"
#include "daemon/capacity.h"
#include "daemon/listeners.h"
#include "daemon/process.h"
#include "daemon/reload_log.h"
#include "daemon/signals.h"
#include "monitor/monitors.h"
#include "route/route.h"
#include "topology/generation_build.h"
#include "topology/pool_build.h"

static const micros WARMUP_CHECK_INTERVAL = 200 * MILLISECOND;

struct daemon {
    const struct daemon_options *options;
    struct process process;
    struct runtime *runtime;
    struct topology *topology;
    struct signals signals;
    struct monitors *monitors;
    struct workers workers;
    struct listeners listeners;
    struct event *warmup_check;
};

static bool is_warming_up(const struct generation *generation)
{
    for (size_t i = 0; i < generation->config->pool_count; i++) {
        if (generation->pools[i].warmups.count)
            return true;
    }
    return false;
}

static void publish(struct daemon *daemon, struct generation *generation)
{
    route_build_chains(generation);
    capacity_fit_connections(generation, daemon->topology->current);
    topology_publish(daemon->topology, generation);
    if (is_warming_up(generation))
        timer_start(daemon->warmup_check, WARMUP_CHECK_INTERVAL);
    else
        event_del(daemon->warmup_check);
}

static void on_warmup_check(evutil_socket_t fd, short what, void *argument)
{
    struct daemon *daemon = argument;
    struct generation *generation = generation_build_after_warmup(daemon->topology);
    if (!generation)
        return;
    reload_log_warmup_end(daemon->topology->current, generation);
    publish(daemon, generation);
}

static void adopt_process_settings(const struct daemon *daemon, const struct config *config)
{
    const struct daemon_options *options = daemon->options;
    unsigned running = runtime_worker_count(daemon->runtime), wanted = capacity_workers(config);
    log_set_level(options->overrides_log_level ? options->log_level : config->log_level);
    for (size_t i = 0; i < config->warning_count; i++)
        log_warn("%s", config->warnings[i]);
    if (wanted != running)
        log_warn("workers: going from %u to %u needs a restart", running, wanted);
}

/* Takes `config`. All that can fail comes before anything that is in use changes. */
static bool apply(struct daemon *daemon, struct config *config, struct error *error)
{
    struct generation *generation = generation_build(daemon->topology, config, config->members, error);
    config_release(config); /* the generation holds it */
    if (!generation)
        return false;
    const struct address *stats = daemon->options->twemproxy_stats;
    if (!listeners_prepare(&daemon->listeners, generation,
                           stats ? stats : generation->config->twemproxy_stats, error)) {
        listeners_cancel(&daemon->listeners);
        generation_release(generation);
        return false;
    }
    adopt_process_settings(daemon, generation->config);
    if (daemon->topology->current)
        reload_log_changes(daemon->topology->current, generation);
    listeners_commit(&daemon->listeners, generation);
    publish(daemon, generation);
    return true;
}

static void reload(struct daemon *daemon)
{
    const char *path = daemon->options->config_path;
    struct error error;
    log_reopen();
    if (!path) {
        log_info("SIGHUP: there is no file to reload");
        return;
    }
    process_notify("RELOADING=1");
    struct config *config = config_load(path, &error);
    if (config && apply(daemon, config, &error)) {
        log_info("reloaded %s, as generation %u", path, daemon->topology->current->number);
    } else {
        daemon->runtime->reload_failures++;
        log_error("the reload failed, and nothing has changed: %s", error.message);
    }
    process_notify("READY=1");
}

static void on_signal(struct signals *signals, int number)
{
    struct daemon *daemon = CONTAINER_OF(signals, struct daemon, signals);
    if (number == SIGHUP) {
        if (!daemon->workers.is_stopping)
            reload(daemon);
        return;
    }
    log_info("SIG%s: stopping %s", sigabbrev_np(number),
             daemon->workers.is_stopping ? "at once" : "when the requests in flight have ended");
    process_notify("STOPPING=1");
    listeners_close_all(&daemon->listeners);
    workers_stop(&daemon->workers);
}

static bool prepare_main_thread(struct daemon *daemon, unsigned workers, struct error *error)
{
    capacity_claim_descriptors();
    daemon->runtime = runtime_new(workers);
    struct loop *loop = daemon->runtime ? runtime_main_loop(daemon->runtime) : NULL;
    if (!loop || !signals_watch(&daemon->signals, loop))
        return FAIL(error, "cannot start: %s", strerror(errno));
    daemon->topology = topology_new(daemon->runtime);
    daemon->listeners = (struct listeners){ .topology = daemon->topology, .workers = &daemon->workers };
    daemon->monitors = daemon->topology ? monitors_start(daemon->topology) : NULL;
    daemon->warmup_check = event_new(loop->base, -1, EV_PERSIST, on_warmup_check, daemon);
    return (daemon->monitors && daemon->warmup_check) || FAIL(error, "out of memory");
}

/* Takes `config`. */
static bool start(struct daemon *daemon, struct config *config, struct error *error)
{
    signals_block();
    if (!process_begin(&daemon->process, daemon->options, error) ||
        !prepare_main_thread(daemon, capacity_workers(config), error)) {
        config_release(config);
        return false;
    }
    if (!apply(daemon, config, error) || !workers_start(&daemon->workers, daemon->topology, error) ||
        !process_announce(&daemon->process, error))
        return false;
    log_info("chashd %s is ready: process %d, %u worker%s", CHASHD_VERSION, getpid(), daemon->workers.count,
             daemon->workers.count == 1 ? "" : "s");
    process_notify("READY=1");
    return true;
}

static void clean_up(struct daemon *daemon)
{
    listeners_close_all(&daemon->listeners);
    workers_destroy(&daemon->workers);
    monitors_stop(daemon->monitors);
    signals_unwatch(&daemon->signals);
    if (daemon->warmup_check)
        event_free(daemon->warmup_check);
    topology_free(daemon->topology);
    if (daemon->runtime && resolver_stop())
        runtime_free(daemon->runtime);
    heap_trim();
    process_end(&daemon->process);
}

int daemon_run(struct config *config, const struct daemon_options *options)
{
    struct daemon daemon = { .options = options, .signals.on_signal = on_signal };
    struct error error;
    bool has_started = start(&daemon, config, &error);
    if (has_started)
        loop_run(runtime_main_loop(daemon.runtime));
    else
        process_report_failure(&daemon.process, &error);
    clean_up(&daemon);
    return has_started ? EXIT_SUCCESS : EXIT_FAILURE;
}

bool daemon_check(const struct config *config, struct error *error)
{
    bool ok = true;
    for (size_t i = 0; ok && i < config->pool_count; i++) {
        struct pool pool = { .config = &config->pools[i] };
        ok = pool_load_tls(&pool, error);
        pool_destroy(&pool);
    }
    return ok;
}
