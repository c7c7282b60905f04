/* A variable that nothing expanded is named: in the error if the value fails, and else in a warning. */
#include "support/configs.h"

#define BACKENDS "pools:\n  main:\n    backends:\n"
#define SERVERS "alpha:\n  listen: /a\n  servers:\n"
#define NAMED(variable) variable " looks like an environment variable"

static void in_a_value_that_fails(void **state)
{
    (void)state;
    static const struct bad_config CASES[] = {
        { POOL "    listen: $HOST:22122\n", 4, NAMED("$HOST") },
        { POOL "    listen: 127.0.0.1:${port}\n", 4, NAMED("${port}") },
        { POOL "    timeout: ${TIMEOUT:-1s}\n", 4, NAMED("${TIMEOUT:-1s}") },
        { POOL "    max_value: $(SIZE_1)\n", 4, NAMED("$(SIZE_1)") },
        { POOL "    placement: $_KIND\n", 4, NAMED("$_KIND") },
        { POOL "    failover: $SPARE\n", 4, NAMED("$SPARE") },
        { POOL "    backend_tls: $TLS\n", 4, NAMED("$TLS") },
        { POOL "workers: $N\n", 4, NAMED("$N") },
        { BACKENDS "      - cache$i\n", 4, NAMED("$i") },
        { BACKENDS "      $SERVERS\n", 3, NAMED("$SERVERS") },
        { "${CONFIG}\n", 1, NAMED("${CONFIG}") },
        { SERVERS "   - ${HOST:-a}:11211:1\n", 4, NAMED("${HOST:-a}") },
        { SERVERS "   - a:11211:$WEIGHT\n", 4, NAMED("$WEIGHT") },
        { SERVERS "   - a:1:1\n  redis: $REDIS\n", 5, NAMED("$REDIS") },
    };
    assert_each_refused(CASES, COUNT_OF(CASES));
}

static void where_it_breaks_the_syntax(void **state)
{
    (void)state;
    static const struct bad_config CASES[] = {
        { POOL "    listen: [${HOST}:1]\n", 4, NAMED("${HOST}") },
        { BACKENDS "      - address: a\n        weight: 2\n      - {address: ${HOST}}\n", 6,
          NAMED("${HOST}") },
        { SERVERS "   - a:1:1\n${MORE}\n  timeout: 5\n", 6, NAMED("${MORE}") },
        { SERVERS "   - a:1:1\n  ${MORE}\n  timeout: 5\n", 6, NAMED("${MORE}") },
    };
    assert_each_refused(CASES, COUNT_OF(CASES));
}

static void in_a_value_that_loads(void **state)
{
    (void)state;
    static const struct bad_config CASES[] = {
        { POOL "    listen: /run/$USER/a.sock\n", 4, NAMED("$USER") },
        { POOL "    backend_tls:\n      ca: ${CERTS}/ca.pem\n", 5, NAMED("${CERTS}") },
        { POOL "    backend_tls: {server_name: $NAME}\n", 4, NAMED("$NAME") },
        { POOL "    point_name: '$ZONE{name}{i}'\n", 4, NAMED("$ZONE") },
        { POOL "    listen: /a\n    routes: {'${APP}:': b}\n  b: {backends: [a]}\n", 5, NAMED("${APP}") },
        { BACKENDS "      - {address: a, name: $NAME}\n", 4, NAMED("$NAME") },
        { "pools:\n  $POOL: {backends: [a]}\n", 2, NAMED("$POOL") },
        { SERVERS "   - /run/$ID.sock:1\n", 4, NAMED("$ID") },
        { SERVERS "   - a:1:1 ${NAME}\n", 4, NAMED("${NAME}") },
    };
    assert_each_warns(CASES, COUNT_OF(CASES));
}

static void other_dollar_signs_pass_in_silence(void **state)
{
    (void)state;
    struct config *config = must_load("pools:\n  a$: {listen: /$1/$, hash_tag: $x, routes: {Outer$Inner: b},"
                                      " backends: ['/${}', '/${a']}  # $HOME\n  b: {backends: [a]}\n");
    assert_int_equal(config->warning_count, 0);
    config_release(config);
}

static void no_part_of_a_password_is_shown(void **state)
{
    (void)state;
    static const char *const FILES[] = { SERVERS "   - a:1:1\n  redis_auth: a$secret\n",
                                         SERVERS "   - a:1:1\nredis_auth: a$secret\n",
                                         SERVERS "   - a:1:1\n  redis_auth: a$secret: x\n" };
    for (size_t i = 0; i < COUNT_OF(FILES); i++) {
        struct error error;
        assert_null(config_parse(slice_of(FILES[i]), TEST_CONFIG_PATH, &error));
        assert_null(strstr(error.message, "secret"));
    }
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(in_a_value_that_fails),
        cmocka_unit_test(where_it_breaks_the_syntax),
        cmocka_unit_test(in_a_value_that_loads),
        cmocka_unit_test(other_dollar_signs_pass_in_silence),
        cmocka_unit_test(no_part_of_a_password_is_shown),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
