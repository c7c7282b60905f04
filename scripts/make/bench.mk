# make bench   measures chashd beside twemproxy and memcached's proxy, and prints the tables of docs/performance.md
#              BENCH_FLAGS='--only pipelined --rounds 9' narrows it; BENCH_FLAGS=--help lists the choices

BENCH_TOOLS := $(BUILD)/tests/bench/load $(BUILD)/tests/bench/relay

.PHONY: bench bench-tools

bench:
	@scripts/install-packages build bench >&2
	@$(MAKE) --no-print-directory -s -j$$(nproc) all bench-tools
	@$(PYTHON) tests/bench/compare.py --chashd $(BUILD)/chashd --tools $(BUILD)/tests/bench $(BENCH_FLAGS)

bench-tools: $(BENCH_TOOLS)

$(BUILD)/tests/bench/load: $(BUILD)/tests/bench/traffic.o $(BUILD)/tests/bench/connection.o
$(BENCH_TOOLS): %: %.o $(BUILD)/tests/bench/system.o
	$(CC) $(ALL_CFLAGS) $(ALL_LDFLAGS) $^ -lssl -lcrypto -o $@
