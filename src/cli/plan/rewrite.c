#include "cli/plan/rewrite.h"

#include "config/write.h"
#include "config/yaml/field.h"

#define BY_HAND "; remove the pools' old resize blocks, or write the new ones by hand"

struct rewrite {
    struct editor *editor;
    const struct config *config;
    const struct resize_config *resizes;
    struct error *error;
};

struct block {
    const struct resize_config *resize;
    struct layout_settings own;
};

/* What the pool must have in the end, or NULL for none. */
static const struct resize_config *intended(const struct rewrite *rewrite, size_t pool)
{
    return rewrite->resizes[pool].at ? &rewrite->resizes[pool] : rewrite->config->pools[pool].resize;
}

static const struct node *child_of(const struct node *mapping, const char *key)
{
    return field_child(&(struct field){ .value = mapping }, key).value;
}

static void write_block(struct writer *writer, const void *context)
{
    const struct block *block = context;
    if (block->resize)
        write_resize(writer, block->resize, block->own);
    else
        writer_word(writer, "off");
}

/* A configuration's pools are in the order of the entries of `pools`. */
static bool set_block(const struct rewrite *rewrite, size_t pool)
{
    struct block block = { intended(rewrite, pool), layout_settings_of(rewrite->config, pool) };
    const struct entry *owner = &child_of(rewrite->editor->root, "pools")->entries[pool];
    return editor_set(rewrite->editor, owner, "resize", write_block, &block) ||
           FAIL(rewrite->error, "out of memory");
}

static bool shares_new_block(const struct rewrite *rewrite, const struct node *pools, size_t pool)
{
    const struct node *block = child_of(pools->entries[pool].value, "resize");
    for (size_t other = 0; block && other < pools->count; other++)
        if (rewrite->resizes[other].at && child_of(pools->entries[other].value, "resize") == block)
            return true;
    return false;
}

/* A pool that has got another's new block, through an alias or a merge key, gets back what it had. */
static bool override_inherited(const struct rewrite *rewrite, const struct node *root)
{
    const struct node *pools = child_of(root, "pools");
    if (!pools || pools->count != rewrite->config->pool_count)
        return FAIL(rewrite->error, "the result would have other pools" BY_HAND);
    for (size_t pool = 0; pool < pools->count; pool++)
        if (!rewrite->resizes[pool].at && shares_new_block(rewrite, pools, pool) && !set_block(rewrite, pool))
            return false;
    return true;
}

static bool render(const struct rewrite *rewrite, struct text *out)
{
    editor_render(rewrite->editor, out);
    return !out->failed || FAIL(rewrite->error, "out of memory");
}

static bool keep_blocks_apart(const struct rewrite *rewrite)
{
    struct text text = { 0 };
    struct arena arena = { 0 };
    struct syntax_error syntax = { 0 };
    bool ok = render(rewrite, &text);
    if (ok) {
        const struct node *root = document_parse(text_slice(&text), &arena, &syntax);
        ok = root ? override_inherited(rewrite, root)
                  : FAIL(rewrite->error, "in the result, %s" BY_HAND, syntax.error.message);
    }
    arena_free(&arena);
    text_free(&text);
    return ok;
}

static bool same_resize(const struct resize_config *a, const struct resize_config *b)
{
    if (!a || !b)
        return a == b;
    return a->at == b->at && layout_settings_equal(layout_settings_before(a), layout_settings_before(b));
}

static bool check_pools(const struct rewrite *rewrite, const struct config *result)
{
    for (size_t pool = 0; pool < rewrite->config->pool_count; pool++) {
        const char *name = rewrite->config->pools[pool].name;
        if (config_find_pool(result, name) != pool ||
            !layout_settings_equal(layout_settings_of(result, pool),
                                   layout_settings_of(rewrite->config, pool)) ||
            !same_resize(result->pools[pool].resize, intended(rewrite, pool)))
            return FAIL(rewrite->error, "pool %s would not read back as it should" BY_HAND, name);
    }
    return true;
}

/* The user never sees the text that failed, so its line is left out of the message. */
static bool verify(const struct rewrite *rewrite, struct slice text)
{
    struct error cause;
    struct config *result = config_parse(text, "", &cause);
    if (!result)
        return FAIL(rewrite->error, "%s", cause.message + strspn(cause.message, ":0123456789 "));
    bool is_right = check_pools(rewrite, result);
    config_release(result);
    return is_right;
}

bool rewrite_with_resizes(struct editor *editor, const struct config *config,
                          const struct resize_config *resizes, struct text *out, struct error *error)
{
    struct rewrite rewrite = { editor, config, resizes, error };
    for (size_t pool = 0; pool < config->pool_count; pool++)
        if (resizes[pool].at && !set_block(&rewrite, pool))
            return false;
    return keep_blocks_apart(&rewrite) && render(&rewrite, out) && verify(&rewrite, text_slice(out));
}
