# make fuzz         runs each tests/fuzz/NAME.c under libFuzzer, for FUZZ_SECONDS each
# make fuzz-NAME    runs one. It starts from tests/fuzz/seeds/NAME/, and its corpus and findings go to build/fuzz/.

FUZZ_SECONDS ?= 300
FUZZ_BUILD := build/fuzz
FUZZ_NAMES := $(basename $(notdir $(wildcard tests/fuzz/*.c)))
FUZZ_CFLAGS = $(LANGUAGE) $(WARNINGS) $(MODE_address) -g -pthread
FUZZ_OBJECTS := $(SOURCES:%.c=$(FUZZ_BUILD)/%.o)

.PHONY: fuzz fuzz-packages $(FUZZ_NAMES:%=fuzz-%)

fuzz: $(FUZZ_NAMES:%=fuzz-%)

fuzz-packages:
	@scripts/install-packages build fuzz

$(FUZZ_BUILD)/%.o: %.c Makefile | fuzz-packages
	@mkdir -p $(@D)
	clang $(FUZZ_CFLAGS) -fsanitize=fuzzer-no-link -MMD -MP -c $< -o $@

$(FUZZ_BUILD)/libchashd.a: $(FUZZ_OBJECTS)
	@rm -f $@
	@$(AR) rcs $@ $^

$(FUZZ_NAMES:%=$(FUZZ_BUILD)/%): $(FUZZ_BUILD)/%: $(FUZZ_BUILD)/tests/fuzz/%.o $(FUZZ_BUILD)/libchashd.a
	clang $(FUZZ_CFLAGS) -fsanitize=fuzzer $^ $(LIBRARIES) -o $@

$(FUZZ_NAMES:%=fuzz-%): fuzz-%: $(FUZZ_BUILD)/%
	@mkdir -p $<-corpus
	$< -max_total_time=$(FUZZ_SECONDS) -timeout=10 -artifact_prefix=$<- $(FUZZ_FLAGS) \
	    $<-corpus $(wildcard tests/fuzz/seeds/$*)

-include $(FUZZ_OBJECTS:.o=.d) $(FUZZ_NAMES:%=$(FUZZ_BUILD)/tests/fuzz/%.d)
