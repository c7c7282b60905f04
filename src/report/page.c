#include "report/page.h"

#include <sys/mman.h>

/* Pages that came from malloc would leave holes between them, and take far more than their size. */
static struct page *page_new(struct slice bytes)
{
    struct page *page = malloc(sizeof *page);
    void *copy = page ? mmap(NULL, bytes.size, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0)
                      : MAP_FAILED;
    if (copy == MAP_FAILED) {
        free(page);
        return NULL;
    }
    *page = (struct page){ { memcpy(copy, bytes.data, bytes.size), bytes.size }, .references = 1 };
    return page;
}

static void release(struct page *page)
{
    if (!page || --page->references)
        return;
    munmap((void *)page->bytes.data, page->bytes.size);
    free(page);
}

static void on_buffer_done(const void *data, size_t size, void *page)
{
    release(page);
}

bool page_add_to(struct page *page, struct evbuffer *buffer)
{
    if (evbuffer_add_reference(buffer, page->bytes.data, page->bytes.size, on_buffer_done, page) != 0)
        return false;
    page->references++;
    return true;
}

static void *build(void *argument)
{
    struct page_builder *builder = argument;
    struct text text = { 0 };
    builder->write(&text, builder->generation);
    builder->page = text.failed ? NULL : page_new(text_slice(&text));
    text_free(&text);
    loop_post(runtime_main_loop(builder->topology->runtime), &builder->finish);
    return NULL;
}

static void release_generation(struct page_builder *builder)
{
    generation_release(builder->generation);
    builder->generation = NULL;
}

static void on_finish(struct task *task)
{
    struct page_builder *builder = CONTAINER_OF(task, struct page_builder, finish);
    pthread_join(builder->thread, NULL);
    release_generation(builder);
    struct page *page = builder->page; /* `on_built` may start the next build */
    builder->on_built(builder, page);
    release(page);
}

void page_builder_start(struct page_builder *builder)
{
    builder->finish.run = on_finish;
    builder->generation = topology_hold_current(builder->topology);
    if (pthread_create(&builder->thread, NULL, build, builder) == 0)
        return;
    release_generation(builder);
    builder->on_built(builder, NULL);
}

void page_builder_stop(struct page_builder *builder)
{
    if (!page_builder_is_busy(builder))
        return;
    pthread_join(builder->thread, NULL);
    loop_cancel_posted(runtime_main_loop(builder->topology->runtime), &builder->finish);
    release_generation(builder);
    release(builder->page);
}
