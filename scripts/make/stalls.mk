# make test-stalls   runs the end-to-end tests while chashd's threads are held up at random

.PHONY: test-stalls

$(BUILD)/stalls.so: tests/e2e/stalls.c Makefile
	@mkdir -p $(@D)
	$(SHOW)$(CC) $(LANGUAGE) $(WARNINGS) -O2 -shared -fPIC $< -o $@

# The tests mostly sleep here, hence more of them at once. AddressSanitizer would insist on being loaded first.
test-stalls:
	@scripts/install-packages build test
	@$(MAKE) --no-print-directory -j$$(nproc) all $(BUILD)/chashd-failing $(BUILD)/stalls.so
	LD_PRELOAD=$(abspath $(BUILD)/stalls.so) ASAN_OPTIONS=verify_asan_link_order=0 \
	    CHASHD=$(abspath $(BUILD)/chashd) SANITIZE=$(SANITIZE) $(PYTHON) -m pytest -q -n 8 tests/e2e $(PYTEST_FLAGS)
