/*
 * A client's login to a pool with auth_file.
 *
 * A wrong password is answered late, and later each time. Meanwhile the login stays at the front of the input
 * and the client counts as stalled, so nothing that it has sent since is looked at. A right password never
 * waits: otherwise one client with a wrong one could hold up all the others.
 */
#include "proxy/private.h"

static const micros DELAY_STEP = 100 * MILLISECOND;
enum { DELAY_STEPS_MAX = 10 };

static void require_login(struct client *client)
{
    struct client_login *login = &client->login;
    login->id = 0;
    if (login->is_needed)
        return;
    login->is_needed = true;
    login->needed_since = loop_now(client->worker->loop);
    client->decoder.expected = 0; /* the rest of a large value must not be waited for */
}

/* A multiget or a dump would go on giving it keys, and a long batch would stay in memory. */
static void demand_login_after_reload(struct client *client)
{
    require_login(client);
    if (!client->decoder.keys_size && !client->dump && input_size(&client->stream.input) <= LOGIN_INPUT_MAX)
        return;
    client_end_dump(client);
    client_hang_up(client);
}

/* A login that waits for its refusal would now run as a `set`, and store its password. */
static void drop_login(struct client *client)
{
    if (client->login.owes_refusal)
        client_hang_up(client);
    client->login.id = 0;
    client->login.is_needed = client->login.owes_refusal = false;
}

/*
 * A client stays logged in when its password is removed, or rotating one would drop clients. But another pool
 * takes it only if that knows the password too.
 */
void client_login_follow(struct client *client, bool is_other_pool)
{
    const struct passwords *passwords = client->pool->client_passwords;
    login_id id = client->login.id;
    if (!passwords)
        drop_login(client);
    else if (!id || (is_other_pool && !passwords_include(passwords, id)))
        demand_login_after_reload(client);
}

/* The log leaves out the user too, since a password may have been sent in its place. */
static void start_delay(struct client *client)
{
    struct client_login *login = &client->login;
    log_limited(LOG_WARN, "pool %s: refused the login of client %s: auth_file has no such user and password",
                client->pool->config->name, client_address_spell(&client->address).text);
    counter_add(&client->counters->logins_failed, 1);
    require_login(client);
    login->delay_steps = login->steps_left = (uint8_t)MIN(MAX(2 * login->delay_steps, 1), DELAY_STEPS_MAX);
    login->owes_refusal = true;
    deadline_cancel(&client->throttle);
    deadline_set(&client->worker->login_delays, &client->throttle);
}

static void answer(struct client *client, const struct decoded *decoded, struct slice bytes)
{
    queue_answer(client, bytes);
    decoder_skip(&client->decoder, &client->stream.input, decoded->login_size);
}

void client_log_in(struct client *client, const struct decoded *decoded)
{
    struct client_login *login = &client->login;
    if (login->owes_refusal) {
        login->owes_refusal = false;
        answer(client, decoded, decoded->refusal);
        return;
    }
    counter_add(&client->counters->logins, 1);
    login->id = passwords_check(client->pool->client_passwords, decoded->login);
    if (!login->id) {
        start_delay(client);
        return;
    }
    login->is_needed = false;
    answer(client, decoded, decoded->answer);
}

static void on_step_over(struct deadline *deadline)
{
    struct client *client = CONTAINER_OF(deadline, struct client, throttle);
    if (--client->login.steps_left)
        deadline_set(&client->worker->login_delays, deadline);
    else
        client_wake(client);
}

bool client_logins_init(struct worker *worker)
{
    return deadline_queue_init(&worker->login_delays, worker->loop, DELAY_STEP, on_step_over);
}
