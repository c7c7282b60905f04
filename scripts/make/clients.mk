# make test-clients   runs client libraries for Python, PHP, Go, Java, Perl, Ruby and Node.js through chashd,
#                     and has it take over fleets that they and memcached's proxy have filled

.PHONY: test-clients

CLIENT_MODULES := build/npm/node_modules

# As in test-versions, a memcached from Debian testing that cannot be had is named at the end, and fails nothing.
test-clients: $(CLIENT_MODULES)/.package-lock.json
	@scripts/install-packages build test clients
	@$(MAKE) --no-print-directory -j$$(nproc) all
	CHASHD=$(abspath $(BUILD)/chashd) SANITIZE=$(SANITIZE) NODE_PATH=$(abspath $(CLIENT_MODULES)) \
	    PROXY_MEMCACHED=$$(scripts/debian-memcached testing) \
	    $(PYTHON) -m pytest -q -rfEs tests/clients $(PYTEST_FLAGS)

# Debian has neither memjs nor the memcached module. Its npm conflicts with other builds of Node.js, so one
# that is already there is used.
$(CLIENT_MODULES)/.package-lock.json: tests/clients/npm/package.json tests/clients/npm/package-lock.json
	@command -v node >/dev/null && command -v npm >/dev/null || scripts/install-packages clients-node
	@mkdir -p $(dir $(@D))
	@cp $^ $(dir $(@D))
	cd $(dir $(@D)) && npm ci --ignore-scripts --no-audit --no-fund
