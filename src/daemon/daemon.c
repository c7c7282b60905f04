#include "daemon/daemon.h"

#include <errno.h>
#include <signal.h>
#include <unistd.h>

#include "backend/resolver.h"
#include "base/heap.h"
#include "daemon/capacity.h"
#include "daemon/loop_watch.h"
#include "daemon/process.h"
#include "daemon/reload_log.h"
#include "daemon/reloader.h"
#include "daemon/signals.h"
#include "monitor/monitors.h"
#include "topology/pool_build.h"

struct daemon {
    const struct daemon_options *options;
    struct process process;
    struct runtime *runtime;
    struct topology *topology;
    struct signals signals;
    struct coordinators *coordinators;
    struct monitors *monitors;
    struct workers workers;
    struct serving serving;
    struct reloader reloader;
    struct loop_watch *loop_watch;
};

static void on_signal(struct signals *signals, int number)
{
    struct daemon *daemon = CONTAINER_OF(signals, struct daemon, signals);
    if (number == SIGUSR1) {
        log_reopen();
        log_info("SIGUSR1: %s",
                 daemon->options->log_path ? "reopening the log" : "there is no log file to reopen");
        return;
    }
    if (number == SIGHUP) {
        log_reopen();
        reloader_request(&daemon->reloader);
        return;
    }
    log_info("SIG%s: stopping %s", sigabbrev_np(number),
             daemon->workers.is_stopping ? "at once" : "when the requests in flight have ended");
    if (!daemon->workers.is_stopping)
        reload_log_unfinished_sweeps(daemon->topology->current);
    process_notify("STOPPING=1");
    reloader_stop(&daemon->reloader);
    listeners_close_all(&daemon->serving.listeners);
    workers_stop(&daemon->workers);
}

static bool prepare_main_thread(struct daemon *daemon, unsigned workers, struct error *error)
{
    capacity_claim_descriptors();
    process_grow_descriptor_table();
    daemon->runtime = runtime_new(workers);
    struct loop *loop = daemon->runtime ? runtime_main_loop(daemon->runtime) : NULL;
    if (!loop || !signals_watch(&daemon->signals, loop))
        return FAIL(error, "cannot start: %s", strerror(errno));
    daemon->topology = topology_new(daemon->runtime);
    daemon->coordinators = daemon->topology ? coordinators_new(daemon->topology) : NULL;
    daemon->monitors = daemon->coordinators ? monitors_start(daemon->topology, daemon->coordinators) : NULL;
    if (!daemon->monitors || !serving_init(&daemon->serving, daemon->options, daemon->topology,
                                           &daemon->workers, &daemon->reloader.on_new_members))
        return FAIL(error, "out of memory");
    reloader_start(&daemon->reloader, &daemon->serving);
    daemon->loop_watch = loop_watch_start(&daemon->serving.listeners);
    return daemon->loop_watch || FAIL(error, "out of memory");
}

/* No client can be waiting yet, so the first draft is built on this thread. */
static bool apply_first(struct daemon *daemon, struct config *config, struct error *error)
{
    struct loaded loaded = { 0 };
    struct draft draft;
    loaded_read(&loaded, daemon->runtime, config);
    serving_begin_draft(&daemon->serving, &draft);
    draft_build(&draft, &loaded);
    loaded_destroy(&loaded);
    bool ok = serving_apply(&daemon->serving, &draft);
    watch_end_reload(&daemon->reloader.watch, &draft, ok);
    *error = draft.error;
    draft_destroy(&draft);
    return ok;
}

/* Takes `config`. */
static bool start(struct daemon *daemon, struct config *config, struct error *error)
{
    signals_block();
    bool ok =
        process_begin(&daemon->process, daemon->options, error) &&
        prepare_main_thread(daemon, capacity_workers(config), error) &&
        watch_start(&daemon->reloader.watch, daemon->topology, daemon->options->config_path, config, error) &&
        apply_first(daemon, config, error);
    config_release(config);
    if (!ok || !workers_start(&daemon->workers, daemon->topology, daemon->coordinators, error) ||
        !process_announce(&daemon->process, error))
        return false;
    log_info("chashd %s is ready: process %d, %u worker%s", CHASHD_VERSION, getpid(), daemon->workers.count,
             daemon->workers.count == 1 ? "" : "s");
    process_notify("READY=1");
    return true;
}

/* `exit` would free OpenSSL's state under the build, and could wait for the lock of a file that it reads. */
static _Noreturn void exit_during_build(struct daemon *daemon)
{
    process_end(&daemon->process);
    log_flush();
    _exit(EXIT_SUCCESS);
}

static void clean_up(struct daemon *daemon)
{
    listeners_close_all(&daemon->serving.listeners);
    workers_destroy(&daemon->workers);
    coordinators_free(daemon->coordinators);
    monitors_stop(daemon->monitors);
    loop_watch_stop(daemon->loop_watch);
    signals_unwatch(&daemon->signals);
    if (!reloader_join(&daemon->reloader))
        exit_during_build(daemon);
    watch_destroy(&daemon->reloader.watch);
    serving_destroy(&daemon->serving);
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
        ok = pool_load_files(&pool, error);
        pool_destroy(&pool);
    }
    return ok;
}
