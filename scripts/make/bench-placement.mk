# make bench-placement   measures the figures in docs/placement.md

.PHONY: bench-placement

bench-placement: $(BUILD)/tests/bench/placement $(BUILD)/chashd
	$^

$(BUILD)/tests/bench/placement: %: %.o $(BUILD)/libchashd.a
	$(CC) $(ALL_CFLAGS) $(ALL_LDFLAGS) $^ $(LIBRARIES) -o $@
