# make test-versions   runs the end-to-end tests on the newest memcached that Debian has, and some on 1.6.9

.PHONY: test-versions

test-versions:
	@scripts/install-packages build test
	@$(MAKE) --no-print-directory -j$$(nproc) $(BUILD)/chashd $(BUILD)/chashd-failing
	@+scripts/test-versions
