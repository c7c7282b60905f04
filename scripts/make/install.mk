# make install        honours DESTDIR and PREFIX; make uninstall undoes it
# make deb            builds build/deb/chashd_VERSION_ARCHITECTURE.deb
# make test-package   builds that package from a fresh clone, and tries it, under a real systemd too

PREFIX ?= /usr/local
BINDIR ?= $(PREFIX)/bin
MANDIR ?= $(PREFIX)/share/man
DOCDIR ?= $(PREFIX)/share/doc/chashd
UNITDIR ?= $(PREFIX)/lib/systemd/system
DOCUMENTS := chashd.conf.example $(wildcard docs/* conf/*.yml conf/monitoring/*)

.PHONY: install uninstall deb test-package

# Copies the file $(1) to the folder $(2), with its @NAMES@ filled in.
fill_in = sed -e 's|@BINDIR@|$(BINDIR)|g' -e 's|@DOCDIR@|$(DOCDIR)|g' -e 's|@VERSION@|$(VERSION)|g' $(1).in \
          | install -D -m 644 /dev/stdin '$(DESTDIR)$(2)/$(notdir $(1))'

install: $(BUILD)/chashd
	install -D -m 755 -t '$(DESTDIR)$(BINDIR)' $<
	set -e; for file in $(DOCUMENTS); do install -D -m 644 $$file '$(DESTDIR)$(DOCDIR)'/$$file; done
	$(call fill_in,packaging/chashd.1,$(MANDIR)/man1)
	$(call fill_in,packaging/chashd.service,$(UNITDIR))

# Removes files by name, so that a DOCDIR that is shared with others loses nothing else.
uninstall:
	rm -f '$(DESTDIR)$(BINDIR)/chashd' '$(DESTDIR)$(MANDIR)/man1/chashd.1' '$(DESTDIR)$(UNITDIR)/chashd.service'
	for file in $(DOCUMENTS); do rm -f '$(DESTDIR)$(DOCDIR)'/"$$file"; done
	for folder in $(addprefix '$(DESTDIR)$(DOCDIR)'/,docs conf/monitoring conf) '$(DESTDIR)$(DOCDIR)'; do \
	    test ! -d "$$folder" || rmdir --ignore-fail-on-non-empty "$$folder"; done

deb:
	@scripts/install-packages build deb
	@scripts/build-deb $(VERSION) $(BUILD)/deb

test-package:
	@scripts/install-packages build test deb test-package
	$(PYTHON) -m pytest -q -n0 tests/package $(PYTEST_FLAGS)
