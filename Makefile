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
UNIT_TESTS := $(patsubst %.c,$(BUILD)/%,$(sort $(wildcard tests/unit/test_*.c)))
UNIT_SUPPORT := $(patsubst %.c,$(BUILD)/%.o,$(wildcard tests/unit/support/*.c))
C_FILES = $(sort $(shell find src tests -name '*.[ch]'))

.PHONY: all test unit e2e lint format clean libraries
.SECONDARY:
.DELETE_ON_ERROR:

all: $(BUILD)/chashd

libraries:
	@CC='$(CC) $(CPPFLAGS)' scripts/check-libraries

$(BUILD)/%.o: %.c Makefile | libraries
	@mkdir -p $(@D)
	$(SHOW)$(CC) $(ALL_CFLAGS) -MMD -MP -c $< -o $@

$(BUILD)/libchashd.a: $(OBJECTS)
	@rm -f $@
	@$(AR) rcs $@ $^

$(BUILD)/chashd: $(BUILD)/src/main.o $(BUILD)/libchashd.a
	$(SHOW)$(CC) $(ALL_CFLAGS) $(ALL_LDFLAGS) $^ $(LIBRARIES) -o $@

# The same program, with allocations and name lookups that fail on request, a clock that can be shifted,
# and a file that can hang.
WRAPPED := malloc calloc realloc aligned_alloc getaddrinfo gettimeofday stat
WRAPPERS := $(patsubst %,$(BUILD)/tests/e2e/%.o,failing_malloc fake_hosts fake_clock hung_files)
$(BUILD)/chashd-failing: $(WRAPPERS) $(BUILD)/src/main.o $(BUILD)/libchashd.a
	$(SHOW)$(CC) $(ALL_CFLAGS) $(ALL_LDFLAGS) $(WRAPPED:%=-Wl,--wrap=%) $^ $(LIBRARIES) -o $@

$(UNIT_TESTS): %: %.o $(UNIT_SUPPORT) $(BUILD)/libchashd.a
	$(SHOW)$(CC) $(ALL_CFLAGS) $(ALL_LDFLAGS) $^ $(LIBRARIES) -lcmocka -o $@

test:
	@scripts/install-packages build test
	@$(MAKE) --no-print-directory -j$$(nproc) unit
	@$(MAKE) --no-print-directory -j$$(nproc) e2e

unit: $(UNIT_TESTS)
	@set -e; for test in $^; do $$test; done

e2e: $(BUILD)/chashd $(BUILD)/chashd-failing
	CHASHD=$(abspath $<) SANITIZE=$(SANITIZE) $(PYTHON) -m pytest -q tests/e2e $(PYTEST_FLAGS)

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
-include $(patsubst %.c,$(BUILD)/%.d,$(filter %.c,$(C_FILES)))
