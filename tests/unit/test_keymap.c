/* The map from binary keys. */
#include <endian.h>
#include <stdlib.h>

#include "base/keymap.h"
#include "support/slices.h"

enum { KEY_COUNT = 512 };

/* Keys of one to four bytes, full of NULs, some of them prefixes of others. */
static struct slice key_for(uint32_t number, uint32_t *storage)
{
    *storage = htole32(number / 4);
    return (struct slice){ (const char *)storage, 1 + number % 4 };
}

static void assert_oldest_first(const struct keymap *map)
{
    size_t count = 0;
    uint64_t previous = 0;
    for (struct keymap_entry *entry = TAILQ_FIRST(&map->entries); entry; entry = TAILQ_NEXT(entry, order)) {
        assert_true(entry->number > previous);
        previous = entry->number;
        count++;
    }
    assert_int_equal(map->count, count);
}

TEST(it_agrees_with_an_array_under_random_changes)
{
    uint64_t added_at[KEY_COUNT] = { 0 };
    unsigned seed = 1;
    struct keymap map;
    keymap_init(&map);
    for (uint64_t step = 1; step <= 20000; step++) {
        uint32_t number = (uint32_t)rand_r(&seed) % KEY_COUNT, storage;
        struct slice key = key_for(number, &storage);
        struct keymap_entry *entry = keymap_find(&map, key);
        assert_int_equal(entry ? entry->number : 0, added_at[number]);
        if (entry && rand_r(&seed) % 2) {
            keymap_remove(&map, entry);
            added_at[number] = 0;
        } else if (entry) {
            assert_ptr_equal(keymap_add(&map, key), entry);
        } else {
            entry = keymap_add(&map, key);
            assert_int_equal(entry->number, 0);
            entry->number = added_at[number] = step;
        }
    }
    assert_oldest_first(&map);
    keymap_clear(&map);
    assert_int_equal(map.count, 0);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(it_agrees_with_an_array_under_random_changes),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
