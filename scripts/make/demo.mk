# make demo   shows chashd at work in front of real memcached servers

.PHONY: demo

# setpriv ends the demo if make alone is killed.
demo:
	@scripts/install-packages build demo
	@test -e $(BUILD)/chashd || echo "Building chashd"
	@$(MAKE) --no-print-directory -s -j$$(nproc) all
	@exec setpriv --pdeathsig TERM $(PYTHON) scripts/demo --chashd $(BUILD)/chashd
