# make test-model   checks the Promela models of resizes and hints with spin; MODEL=WORD picks some checks

.PHONY: test-model

test-model:
	@scripts/install-packages model
	@$(PYTHON) tests/model/run build/model $(MODEL)
