# make test-kubernetes   builds the image, and runs it and the Helm chart against a real control plane

.PHONY: test-kubernetes

test-kubernetes:
	@scripts/install-packages test test-kubernetes
	@scripts/test-kubernetes $(PYTHON) -m pytest -q -n0 tests/kubernetes $(PYTEST_FLAGS)
