# make test-clients   runs client libraries for Python, PHP, Go, Java, Perl, Ruby and Node.js through chashd

.PHONY: test-clients

CLIENT_MODULES := build/npm/node_modules

test-clients: $(CLIENT_MODULES)/.package-lock.json
	@scripts/install-packages build test clients
	@$(MAKE) --no-print-directory -j$$(nproc) all
	CHASHD=$(abspath $(BUILD)/chashd) SANITIZE=$(SANITIZE) NODE_PATH=$(abspath $(CLIENT_MODULES)) \
	    $(PYTHON) -m pytest -q tests/clients $(PYTEST_FLAGS)

# Debian has no memjs. Its npm conflicts with other builds of Node.js, so one that is already there is used.
$(CLIENT_MODULES)/.package-lock.json: tests/clients/npm/package.json tests/clients/npm/package-lock.json
	@command -v node >/dev/null && command -v npm >/dev/null || scripts/install-packages clients-node
	@mkdir -p $(dir $(@D))
	@cp $^ $(dir $(@D))
	cd $(dir $(@D)) && npm ci --ignore-scripts --no-audit --no-fund
