# make test-clients   runs Debian's client libraries for Python, PHP, Go, Java, Perl and Ruby through chashd

.PHONY: test-clients

test-clients:
	@scripts/install-packages build test clients
	@$(MAKE) --no-print-directory -j$$(nproc) all
	CHASHD=$(abspath $(BUILD)/chashd) SANITIZE=$(SANITIZE) $(PYTHON) -m pytest -q tests/clients $(PYTEST_FLAGS)
