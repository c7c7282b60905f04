/* The `trace` command, and how a tracer samples. */
#include <stdio.h>

#include "report/tracer.h"
#include "support/topologies.h"

enum { INTERVALS_A_SECOND = 10 };

struct bench {
    const struct pool *pool;
    struct tracer *tracer;
    micros now;
    struct output output;
};

static struct bench open_bench(unsigned rate)
{
    struct bench bench = { publish("pools: {main: {listen: '127.0.0.1:1', backends: ['127.0.0.1:2']}}"),
                           .now = HOUR };
    bench.tracer = tracer_open(bench.pool->state, &(struct trace_filter){ .rate = rate }, bench.now);
    assert_non_null(bench.tracer);
    return bench;
}

/* One interval in which the workers get that many misses, of the keys "even" and "odd" in turn. */
static void run_interval(struct bench *bench, unsigned requests)
{
    for (unsigned i = 0; i < requests; i++) {
        const struct command command = { VERB_GET, .key = slice_of(i % 2 ? "odd" : "even") };
        tracers_offer(&bench->pool->state->locals[FIRST_WORKER + i / 2 % TEST_WORKERS].taps,
                      &(struct traced_request){ &(struct client_address){ 0 }, VERB_GET, &command,
                                                &(struct trace){ .pool = bench->pool },
                                                .outcome = &OUTCOME_MISS });
    }
    tracer_collect(bench->tracer, &bench->output, bench->now += TRACER_INTERVAL);
}

static void read_output(struct bench *bench, struct text *lines)
{
    for (struct iovec part; output_peek(&bench->output, &part, 1);) {
        text_add(lines, (struct slice){ part.iov_base, part.iov_len });
        output_consume(&bench->output, part.iov_len);
    }
}

static unsigned count_in(const struct text *lines, const char *word)
{
    unsigned count = 0;
    for (const char *at = text_slice(lines).data; (at = strstr(at, word)); at++)
        count++;
    return count;
}

/* Returns what it writes in that time. */
static struct text run_for(struct bench *bench, unsigned seconds, unsigned requests_an_interval)
{
    struct text lines = { 0 };
    for (unsigned i = 0; i < seconds * INTERVALS_A_SECOND; i++) {
        run_interval(bench, requests_an_interval);
        read_output(bench, &lines);
    }
    return lines;
}

static unsigned lines_in(struct bench *bench, unsigned seconds, unsigned requests_an_interval)
{
    struct text lines = run_for(bench, seconds, requests_an_interval);
    unsigned count = count_in(&lines, TRACE_REQUEST);
    text_free(&lines);
    return count;
}

TEST(traffic_below_the_rate_is_shown_in_full_also_after_a_flood)
{
    struct bench bench = open_bench(100);
    assert_int_equal(lines_in(&bench, 3, 9), 270);
    lines_in(&bench, 1, 10000);
    lines_in(&bench, 1, 0);
    assert_int_equal(lines_in(&bench, 3, 9), 270);
    tracer_close(bench.tracer);
}

TEST(a_burst_within_the_rate_hides_nothing_that_follows_it)
{
    struct bench bench = open_bench(100);
    struct text lines = { 0 };
    run_interval(&bench, 80);
    run_interval(&bench, 20);
    run_interval(&bench, 0);
    read_output(&bench, &lines);
    assert_int_equal(count_in(&lines, TRACE_REQUEST), 100);
    text_free(&lines);
    tracer_close(bench.tracer);
}

TEST(heavy_traffic_gives_a_fair_sample_at_the_rate)
{
    for (unsigned rate = 1; rate <= 1000; rate *= 10) {
        struct bench bench = open_bench(rate);
        unsigned seconds = 1000 / rate;
        struct text lines = run_for(&bench, seconds, 20 + rate * 2);
        assert_in_range(count_in(&lines, TRACE_REQUEST), 850, 1000 + rate);
        unsigned half = count_in(&lines, TRACE_REQUEST) / 2;
        assert_in_range(count_in(&lines, " odd "), half - 80, half + 80);
        text_free(&lines);
        tracer_close(bench.tracer);
    }
}

TEST(an_output_that_is_not_read_stops_growing_and_its_losses_are_counted)
{
    struct bench bench = open_bench(1000);
    struct text lines = { 0 };
    for (unsigned i = 0; i < 200; i++)
        run_interval(&bench, 100);
    assert_in_range(bench.output.size, 64 * KB, 80 * KB);
    read_output(&bench, &lines);
    run_interval(&bench, 1);
    read_output(&bench, &lines);

    char counts[64];
    snprintf(counts, sizeof counts, TRACE_COUNTS "20001 %u\r\n", 20001 - count_in(&lines, TRACE_REQUEST));
    assert_string_equal(lines.data + lines.size - strlen(counts), counts);
    text_free(&lines);
    tracer_close(bench.tracer);
}

TEST(a_filter_of_any_bytes_arrives_as_it_was_composed)
{
    char bytes[TRACE_BACKEND_MAX];
    for (size_t i = 0; i < sizeof bytes; i++)
        bytes[i] = (char)(i % 255 + 1);
    for (size_t size = 1; size <= sizeof bytes; size++) {
        struct trace_filter sent = { .rate = (unsigned)size }, got;
        struct text line = { 0 };
        struct slice arguments;
        assert_true(trace_set_backend(&sent, (struct slice){ bytes, size }));
        assert_int_equal(trace_set_prefix(&sent, (struct slice){ bytes, size }), size <= KEY_MAX);
        trace_compose(&line, &sent);
        assert_true(trace_find_arguments(text_slice(&line), &arguments));
        assert_true(trace_parse_arguments(arguments, &got));
        assert_int_equal(got.rate, sent.rate);
        assert_int_equal(got.prefix_size, sent.prefix_size);
        assert_memory_equal(got.prefix, sent.prefix, sizeof got.prefix);
        assert_string_equal(got.backend, sent.backend);
        text_free(&line);
    }
}

TEST(bad_arguments_are_refused)
{
    static const char *const BAD[] = { "x",       "rate",      "rate=0",       "rate=10001", "rate=-1",
                                       "prefix=", "prefix=!!", "backend=AA==", "size=YQ==" };
    struct trace_filter filter;
    for (size_t i = 0; i < COUNT_OF(BAD); i++)
        assert_false(trace_parse_arguments(slice_of(BAD[i]), &filter));
    char huge[2000] = "backend=";
    memset(huge + strlen(huge), 'Y', 1000);
    assert_false(trace_parse_arguments(slice_of(huge), &filter));
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        TOPOLOGY_TEST(traffic_below_the_rate_is_shown_in_full_also_after_a_flood),
        TOPOLOGY_TEST(a_burst_within_the_rate_hides_nothing_that_follows_it),
        TOPOLOGY_TEST(heavy_traffic_gives_a_fair_sample_at_the_rate),
        TOPOLOGY_TEST(an_output_that_is_not_read_stops_growing_and_its_losses_are_counted),
        cmocka_unit_test(a_filter_of_any_bytes_arrives_as_it_was_composed),
        cmocka_unit_test(bad_arguments_are_refused),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
