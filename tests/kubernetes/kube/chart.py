"""The chart and the sidecar example, and the names of a release called `cache`."""

from pathlib import Path

PACKAGING = Path(__file__).resolve().parents[3] / "packaging"
CHART = PACKAGING / "helm/chashd"
SIDECAR = PACKAGING / "kubernetes.yml"
PROXY, MEMCACHED = "cache-chashd", "cache-chashd-memcached"


def deploy(namespace, values, *options, release="cache"):
    """Installs or upgrades, and returns what Helm prints."""
    return namespace.helm("upgrade", "--install", release, CHART, *options, values=values)
