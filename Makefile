# make            builds build/chashd; V=1 shows the compiler's commands
# make demo       shows chashd at work in front of real memcached servers
# make test       runs the unit and end-to-end tests; SANITIZE=address or thread runs them under a sanitizer
# make lint       runs the linters; make format rewrites the C files
# scripts/make/ holds the targets for benchmarks, fuzzing and packages.

VERSION := 1.0.0
BUILD ?= build$(if $(SANITIZE),/$(SANITIZE))
# Debian's own Python is the one that sees Debian's python3-* packages.
PYTHON ?= /usr/bin/python3

WARNINGS := -Wall -Wextra -Wshadow -Wformat=2 -Wstrict-prototypes -Wmissing-prototypes -Wvla -Wundef \
            -Wno-unused-parameter \
            $(if $(WERROR),-Werror)
LANGUAGE := -std=gnu11 -D_GNU_SOURCE -Isrc -DCHASHD_VERSION='"$(VERSION)"'
MODE_ := -O2 -flto=auto -fno-plt -U_FORTIFY_SOURCE -D_FORTIFY_SOURCE=2 -fstack-protector-strong -fstack-clash-protection
MODE_address := -O1 -fno-omit-frame-pointer -fsanitize=address,undefined -fno-sanitize-recover=all
MODE_thread := -O1 -fsanitize=thread
ALL_CFLAGS = $(LANGUAGE) $(WARNINGS) $(MODE_$(SANITIZE)) -g -fPIE -pthread $(CPPFLAGS) $(CFLAGS)
ALL_LDFLAGS = -pie -Wl,-z,relro,-z,now,--as-needed $(LDFLAGS)
LIBRARIES := -levent_extra -levent_core -lcares -lyaml -lmurmurhash -lhashkit -lxxhash -lz -lssl -lcrypto -lm
SHOW = $(if $(V),,@$(if $(findstring s,$(firstword -$(MAKEFLAGS))),,echo '  CC $@';))

SOURCES := $(sort $(shell find src -mindepth 2 -name '*.c'))
OBJECTS := $(SOURCES:%.c=$(BUILD)/%.o)
# The programs that only tests use are built without link-time optimization, which would compile the library
# again for each of them. A sanitizer's build has none to begin with.
NO_LTO := $(BUILD)/no-lto
TEST_BUILD := $(if $(SANITIZE),$(BUILD),$(NO_LTO))
UNIT_TESTS := $(patsubst %.c,$(BUILD)/%,$(sort $(wildcard tests/unit/test_*.c)))
UNIT_RUNS := $(UNIT_TESTS:%=%.run)
UNIT_SUPPORT := $(patsubst %.c,$(TEST_BUILD)/%.o,$(wildcard tests/unit/support/*.c))
C_FILES = $(sort $(shell find src tests -name '*.[ch]'))
E2E_PROGRAMS := $(BUILD)/chashd $(BUILD)/chashd-failing
# The end-to-end tests mostly wait, so a core serves four at once. Under a sanitizer they need far more CPU.
E2E_WORKERS ?= $(if $(SANITIZE),3,$(shell cores=$$(nproc); echo $$((cores < 4 ? 4 * cores : 16))))

.PHONY: all test unit e2e e2e-bytecode lint format clean libraries $(UNIT_RUNS)
.SECONDARY:
.DELETE_ON_ERROR:

all: $(BUILD)/chashd

libraries:
	@CC='$(CC) $(CPPFLAGS)' scripts/check-libraries

$(BUILD)/%.o: %.c Makefile | libraries
	@mkdir -p $(@D)
	$(SHOW)$(CC) $(ALL_CFLAGS) -MMD -MP -c $< -o $@

$(NO_LTO)/%.o: %.c Makefile | libraries
	@mkdir -p $(@D)
	$(SHOW)$(CC) $(ALL_CFLAGS) -fno-lto -MMD -MP -c $< -o $@

$(BUILD)/libchashd.a: $(OBJECTS)
$(NO_LTO)/libchashd.a: $(SOURCES:%.c=$(NO_LTO)/%.o)
$(BUILD)/libchashd.a $(NO_LTO)/libchashd.a:
	@rm -f $@
	@$(AR) rcs $@ $^

$(BUILD)/chashd: $(BUILD)/src/main.o $(BUILD)/libchashd.a
	$(SHOW)$(CC) $(ALL_CFLAGS) $(ALL_LDFLAGS) $^ $(LIBRARIES) -o $@

# The same program, with allocations and name lookups that fail on request, a clock that can be shifted,
# and a file that can hang.
WRAPPED := malloc calloc realloc aligned_alloc getaddrinfo gettimeofday stat
WRAPPERS := $(patsubst %,$(TEST_BUILD)/tests/e2e/%.o,failing_malloc fake_hosts fake_clock hung_files)
$(BUILD)/chashd-failing: $(WRAPPERS) $(TEST_BUILD)/src/main.o $(TEST_BUILD)/libchashd.a
	$(SHOW)$(CC) $(ALL_CFLAGS) $(ALL_LDFLAGS) $(WRAPPED:%=-Wl,--wrap=%) $^ $(LIBRARIES) -o $@

$(UNIT_TESTS): $(BUILD)/%: $(TEST_BUILD)/%.o $(UNIT_SUPPORT) $(TEST_BUILD)/libchashd.a
	@mkdir -p $(@D)
	$(SHOW)$(CC) $(ALL_CFLAGS) $(ALL_LDFLAGS) $^ $(LIBRARIES) -lcmocka -o $@

test:
	@scripts/install-packages build test
	@$(MAKE) --no-print-directory -j$$(nproc) --output-sync=target $(E2E_PROGRAMS) e2e-bytecode unit
	@$(MAKE) --no-print-directory -j$$(nproc) e2e

unit: $(UNIT_RUNS)

$(UNIT_RUNS): %.run: %
	@$<

# Compiles the tests once, where each worker would otherwise do it. The run itself reports any error.
e2e-bytecode:
	@PYTHONDONTWRITEBYTECODE= $(PYTHON) -m pytest -n0 --collect-only tests/e2e >/dev/null 2>&1 || true

e2e: $(E2E_PROGRAMS)
	CHASHD=$(abspath $<) SANITIZE=$(SANITIZE) $(PYTHON) -m pytest -q -n $(E2E_WORKERS) tests/e2e $(PYTEST_FLAGS)

lint:
	@scripts/install-packages build test lint
	scripts/lint-includes
	@clang-format --dry-run --Werror $(C_FILES)
	@printf '%s\n' $(filter %.c,$(C_FILES)) | xargs -P $$(nproc) -I{} clang-tidy --quiet {} -- $(LANGUAGE) $(WARNINGS)
	scripts/lint-scripts

format:
	@clang-format -i $(C_FILES)

clean:
	rm -rf build

include $(wildcard scripts/make/*.mk)
-include $(foreach folder,$(BUILD) $(NO_LTO),$(patsubst %.c,$(folder)/%.d,$(filter %.c,$(C_FILES))))
