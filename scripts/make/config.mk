# This test fails each allocation of a load in turn.
$(BUILD)/tests/unit/test_config_memory: ALL_LDFLAGS += -Wl,--wrap=calloc,--wrap=realloc
