# make test-stalls   runs the end-to-end tests while chashd's threads are held up at random

.PHONY: test-stalls

$(BUILD)/stalls.so: tests/e2e/stalls.c Makefile
	@mkdir -p $(@D)
	$(SHOW)$(CC) $(LANGUAGE) $(WARNINGS) -O2 -shared -fPIC $< -o $@

# The tests mostly sleep here, hence more of them at once. AddressSanitizer would insist on being loaded first.
test-stalls:
	@scripts/install-packages build test
	@$(MAKE) --no-print-directory $(BUILD)/stalls.so
	@LD_PRELOAD=$(abspath $(BUILD)/stalls.so) ASAN_OPTIONS=verify_asan_link_order=0 \
	    $(MAKE) --no-print-directory -j$$(nproc) e2e E2E_WORKERS=8
