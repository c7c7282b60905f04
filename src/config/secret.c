#include "config/secret.h"

#include <openssl/crypto.h>
#include <stdlib.h>

/* realloc would free the old bytes as they are. */
static void grow(struct text *text, size_t capacity)
{
    struct text larger = { .data = calloc(1, capacity), .capacity = capacity };
    if (!larger.data) {
        text->failed = true;
        return;
    }
    text_add(&larger, text_slice(text));
    secret_free(text);
    *text = larger;
}

void secret_add(struct text *text, struct slice bytes)
{
    size_t needed = text->size + bytes.size + 1;
    if (!text->failed && needed > text->capacity)
        grow(text, MAX(needed, 2 * text->capacity));
    text_add(text, bytes);
}

void secret_free(struct text *text)
{
    if (text->data)
        OPENSSL_cleanse(text->data, text->size);
    text_free(text);
}
