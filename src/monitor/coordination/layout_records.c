/* Keeps the layouts that this proxy's notice names on the witnesses. */
#include "base/fingerprint.h"
#include "monitor/coordination/private.h"

void layout_records_forget(struct coordinator *coordinator)
{
    text_free(&coordinator->from_text);
    text_free(&coordinator->to_text);
}

static void store(struct witness *witness, struct text *text, struct description description)
{
    if (!text->size)
        description_write(&description, text);
    if (text->failed) {
        text_free(text);
        return;
    }
    struct slice value = text_slice(text);
    record_send(
        witness,
        &(struct record_command){ RECORD_STORE, RECORD_LAYOUT, fingerprint_of(value), .value = value }, NULL,
        NULL, NULL);
}

void layout_records_store(struct witness *witness)
{
    const struct pool *pool = witness->coordinator->pool;
    store(witness, &witness->coordinator->to_text, layout_description(pool_final_layout(pool)));
    if (pool->config->resize)
        store(witness, &witness->coordinator->from_text, resize_config_description(pool->config->resize));
    else if (pool->resize.from)
        store(witness, &witness->coordinator->from_text, layout_description(pool->resize.from));
}

static void store_unless_intact(struct witness *witness, const struct outcome *outcome, bool is_final)
{
    if (outcome->failure || witness->is_gone)
        return;
    const struct pool *pool = witness->coordinator->pool;
    uint64_t wanted = is_final ? pool_final_layout(pool)->fingerprint : pool->resize.from_fingerprint;
    if (fingerprint_of(record_value(outcome)) != wanted)
        layout_records_store(witness);
}

static void on_final_read(void *witness, const struct outcome *outcome)
{
    store_unless_intact(witness, outcome, true);
}

static void on_previous_read(void *witness, const struct outcome *outcome)
{
    store_unless_intact(witness, outcome, false);
}

void layout_records_check(struct witness *witness)
{
    const struct pool *pool = witness->coordinator->pool;
    struct record_command command = { RECORD_GET, RECORD_LAYOUT, .id = pool_final_layout(pool)->fingerprint };
    record_send(witness, &command, NULL, on_final_read, witness);
    command.id = pool->resize.from_fingerprint;
    if (pool->resize.from)
        record_send(witness, &command, NULL, on_previous_read, witness);
}
