# make bench-reload   measures how long new clients and /healthz wait during large reloads

.PHONY: bench-reload

bench-reload:
	@scripts/install-packages build bench >&2
	@$(MAKE) --no-print-directory -s -j$$(nproc) all
	@$(PYTHON) tests/bench/reload.py --chashd $(BUILD)/chashd $(BENCH_FLAGS)
