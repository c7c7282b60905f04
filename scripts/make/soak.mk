# make soak   runs every mode of the history checkers, eight at a time, for SOAK_SECONDS, on a new schedule each
#             time, and checks that memory stays flat. HISTORY_SEED repeats a schedule.

SOAK_SECONDS ?= 600
HISTORY_SEED ?= $(shell date +%s)

.PHONY: soak

soak:
	@scripts/install-packages build test
	@$(MAKE) --no-print-directory -j$$(nproc) all $(BUILD)/chashd-failing
	CHASHD=$(abspath $(BUILD)/chashd) SANITIZE=$(SANITIZE) SOAK_SECONDS=$(SOAK_SECONDS) HISTORY_SEED=$(HISTORY_SEED) \
	    $(PYTHON) -m pytest -q -n 8 -rP tests/e2e/test_history.py::test_soak \
	    tests/e2e/test_history_many.py::test_soak tests/e2e/test_history_discovery.py::test_soak $(PYTEST_FLAGS)
