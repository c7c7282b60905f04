# make bench-sweep   measures a sweep's time and memory, and what it adds to clients' latency
#                    MEMCACHED=PROGRAM picks the server; BENCH_FLAGS=--help lists the ways to shorten it

.PHONY: bench-sweep

bench-sweep:
	@scripts/install-packages build bench >&2
	@$(MAKE) --no-print-directory -s -j$$(nproc) all bench-tools
	@$(PYTHON) tests/bench/sweep.py --chashd $(BUILD)/chashd --tools $(BUILD)/tests/bench $(BENCH_FLAGS)
