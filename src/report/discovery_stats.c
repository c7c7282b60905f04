#include "report/discovery_stats.h"

#include <netdb.h>

#include "report/stat_lines.h"

/* A problem reads "NAME: cause". One that has nothing to do with the name is a cause alone. */
const char *discovery_cause(const struct discovery_report *report)
{
    const char *colon = strstr(report->problem, ": ");
    return colon ? colon + 2 : report->problem;
}

void discovery_add_stats(struct text *text, const char *prefix, const struct pool *pool)
{
    if (!pool->config->discover)
        return;
    const struct discovery_report report = discovery_report_of(&pool->state->discovery);
    stat_add_string(text, prefix, "discovery_name", pool->config->discover->name);
    stat_begin(text, prefix);
    text_add(text, SLICE("discovery_error "));
    stat_add_phrase(text, *report.problem ? discovery_cause(&report) : "none");
    text_add(text, SLICE("\r\n"));
}

static void add_endpoint(struct text *text, const struct endpoint *endpoint)
{
    char host[NI_MAXHOST], port[NI_MAXSERV];
    if (getnameinfo(&endpoint->any, endpoint->size, host, sizeof host, port, sizeof port,
                    NI_NUMERICHOST | NI_NUMERICSERV) == 0)
        text_printf(text, endpoint->any.sa_family == AF_INET6 ? "[%s]:%s" : "%s:%s", host, port);
}

static void add_nameservers(struct text *text, const struct nameservers *nameservers)
{
    stat_begin(text, NULL);
    text_printf(text, "nameservers %s", nameservers->count ? "" : "system");
    for (size_t i = 0; i < nameservers->count; i++) {
        text_add(text, i ? SLICE(",") : SLICE(""));
        add_endpoint(text, &nameservers->at[i]);
    }
    text_add(text, SLICE("\r\n"));
}

void discovery_add_settings(struct text *text, const struct config *config, const struct pool_config *pool)
{
    const struct discover_config *discover = pool->discover;
    add_nameservers(text, &config->nameservers);
    stat_add_string(text, NULL, "discover",
                    !discover                        ? "no"
                    : discover->kind == DISCOVER_SRV ? "srv"
                                                     : "dns");
    if (!discover)
        return;
    stat_add_string(text, NULL, "discover_name", discover->name);
    if (discover->kind == DISCOVER_DNS)
        stat_add_number(text, NULL, "discover_port", discover->port);
    stat_add_number(text, NULL, "discover_interval_ms", (uint64_t)(discover->interval / MILLISECOND));
    stat_add_number(text, NULL, "discover_forget_after_ms", (uint64_t)(discover->forget_after / MILLISECOND));
}
