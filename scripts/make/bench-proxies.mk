# make bench-proxies   measures what `coordinate` costs 50 proxies, and how long any of them serves an old value
#                      MEMCACHED=PROGRAM picks the server; BENCH_FLAGS=--help lists the ways to shorten it

.PHONY: bench-proxies

bench-proxies:
	@scripts/install-packages build bench >&2
	@$(MAKE) --no-print-directory -s -j$$(nproc) all bench-tools
	@$(PYTHON) tests/bench/proxies.py --chashd $(BUILD)/chashd --tools $(BUILD)/tests/bench $(BENCH_FLAGS)
