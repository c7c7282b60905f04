#include "report/twemproxy_json.h"

#include <inttypes.h>
#include <unistd.h>

#include "report/metrics.h"

struct field {
    const char *name;
    size_t offset; /* in its snapshot */
    const char *help;
};

#define POOL(field) offsetof(struct pool_snapshot, field)
#define BACKEND(field) offsetof(struct backend_snapshot, field)
#define ALWAYS_ZERO SIZE_MAX

static const struct field POOL_FIELDS[] = {
    { "client_eof", POOL(connections_ended), "client connections that ended without an error" },
    { "client_err", POOL(counted.connections_failed), "client connections that ended in an error" },
    { "client_connections", POOL(connections), "clients connected now" },
    { "server_ejects", POOL(times_down), "times that a backend was marked down" },
    { "forward_error", POOL(errors), "requests that no backend answered" },
    { "fragments", ALWAYS_ZERO, "always 0, as in twemproxy 0.5" },
    { 0 },
};

static const struct field SERVER_FIELDS[] = {
    { "server_eof", BACKEND(counted.connection_failures[FAILURE_CLOSED]),
      "connections that the backend closed" },
    { "server_err", BACKEND(connection_errors), "connections to it that ended in another error" },
    { "server_timedout", BACKEND(counted.connection_failures[FAILURE_TIMEOUT]),
      "connections to it that timed out" },
    { "server_connections", BACKEND(connections), "connections to it that are open now" },
    { "server_ejected_at", BACKEND(last_down), "when it was last marked down, in microseconds since 1970" },
    { "requests", BACKEND(counted.requests), "requests for it; each key of a multiget is one" },
    { "request_bytes", BACKEND(counted.bytes_written), "bytes sent to it" },
    { "responses", BACKEND(counted.replies), "requests that it answered" },
    { "response_bytes", BACKEND(counted.bytes_read), "bytes read from it" },
    { "in_queue", ALWAYS_ZERO, "always 0; see out_queue" },
    { "in_queue_bytes", ALWAYS_ZERO, "always 0" },
    { "out_queue", BACKEND(queue), "requests that wait for its reply, sent or not" },
    { "out_queue_bytes", ALWAYS_ZERO, "always 0" },
    { 0 },
};

/* Leaves the object open. */
static void begin_object(struct text *line, const char *name, const struct field *fields,
                         const void *snapshot)
{
    text_add(line, SLICE(", \""));
    text_add_escaped(line, slice_of(name), ESCAPE_QUOTED);
    text_add(line, SLICE("\": {"));
    for (const struct field *field = fields; field->name; field++) {
        uint64_t value = field->offset == ALWAYS_ZERO ? 0 : metric_value(snapshot, field->offset);
        text_printf(line, "%s\"%s\":%" PRIu64, field == fields ? "" : ", ", field->name, value);
    }
}

/* twemproxy reports a server under the name that it hashes, which leaves out a port of 11211. */
static const char *server_name(const struct generation *generation, const struct pool *pool, size_t index,
                               const struct backend_snapshot *backend)
{
    bool is_twemproxys = generation->config->dialect == DIALECT_TWEMPROXY && index < pool->layout->count;
    return is_twemproxys ? placement_member(pool->layout->placement, index)->label : backend->name;
}

static void add_pool(struct text *line, const struct generation *generation, const struct pool *pool)
{
    struct pool_snapshot snapshot;
    struct backends_snapshot backends;
    snapshot_pool(pool, SINCE_START, &snapshot);
    line->failed |= !snapshot_backends(pool, SINCE_START, &backends);
    begin_object(line, pool->config->name, POOL_FIELDS, &snapshot);
    for (size_t i = 0; i < backends.count; i++) {
        begin_object(line, server_name(generation, pool, i, &backends.at[i]), SERVER_FIELDS, &backends.at[i]);
        text_add(line, SLICE("}"));
    }
    text_add(line, SLICE("}"));
    backends_snapshot_free(&backends);
}

static uint64_t total_connections(const struct generation *generation)
{
    uint64_t total = 0;
    for (size_t i = 0; i < generation->config->pool_count; i++) {
        struct pool_snapshot snapshot;
        snapshot_pool(&generation->pools[i], SINCE_START, &snapshot);
        total += snapshot.counted.connections_accepted;
    }
    return total;
}

void twemproxy_json_write(struct text *line, const struct generation *generation)
{
    struct process_snapshot process;
    char host[HOST_NAME_MAX + 1] = "";
    snapshot_process(generation, &process);
    gethostname(host, sizeof host - 1);
    text_add(line, SLICE("{\"service\":\"nutcracker\", \"source\":\""));
    text_add_escaped(line, slice_of(host), ESCAPE_QUOTED);
    text_printf(line,
                "\", \"version\":\"" CHASHD_VERSION "\", \"uptime\":%" PRIu64 ", \"timestamp\":%" PRIu64
                ", \"total_connections\":%" PRIu64 ", \"curr_connections\":%" PRIu64,
                process.uptime, process.time, total_connections(generation), process.connections);
    for (size_t i = 0; i < generation->config->pool_count; i++)
        add_pool(line, generation, &generation->pools[i]);
    text_add(line, SLICE("}\n"));
}

static void describe(FILE *out, const char *heading, const struct field *fields)
{
    fputs(heading, out);
    for (const struct field *field = fields; field->name; field++)
        fprintf(out, "  %-20s \"%s\"\n", field->name, field->help);
}

void twemproxy_json_describe(FILE *out)
{
    describe(out, "pool stats:\n", POOL_FIELDS);
    describe(out, "\nserver stats:\n", SERVER_FIELDS);
}
