import itertools
import os

import pytest

from harness import Lab
from kube.cluster import Cluster, Namespace
from kube.kubelet import Kubelet

numbers = itertools.count(1)


@pytest.fixture(scope="session")
def cluster():
    os.umask(0o022)  # the containers' users read what the tests write
    with Lab() as lab:
        cluster = Cluster(lab)
        try:
            cluster.start()
            yield cluster
        finally:
            cluster.stop()


@pytest.fixture
def namespace(cluster):
    return Namespace(cluster, f"test-{next(numbers)}")


@pytest.fixture
def kubelet(lab, namespace):
    """Without this fixture, the namespace's pods are made and scheduled, but do not run."""
    kubelet = Kubelet(lab, namespace)
    yield kubelet
    kubelet.stop()
