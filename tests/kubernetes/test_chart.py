"""The chart and the sidecar example, as Helm, the API server and the controllers take them."""

import json
import re

import pytest
import yaml

from harness import wait_until
from kube.chart import CHART, MEMCACHED, PACKAGING, PROXY, SIDECAR, deploy
from kube.cluster import NODES, succeeded

BY_RACK = {"topologyKey": "rack", "labelSelector": {"matchLabels": {"tier": "cache"}}}
PLACEMENT = {
    "podAnnotations": {"team": "web"}, "podLabels": {"tier": "cache", "app.kubernetes.io/name": "other"},
    "nodeSelector": {"kubernetes.io/hostname": NODES[0]}, "priorityClassName": "system-cluster-critical",
    "tolerations": [{"key": "cache", "operator": "Exists"}], "stopDelaySeconds": 0, "maxUnavailable": "25%",
    "topologySpreadConstraints": [{**BY_RACK, "maxSkew": 2, "whenUnsatisfiable": "ScheduleAnyway"}],
    "affinity": {"podAntiAffinity": {"preferredDuringSchedulingIgnoredDuringExecution": [
        {"weight": 1, "podAffinityTerm": BY_RACK}]}},
    "resources": {"limits": {"memory": "3Gi"}},
}
EXPORTER = {
    "name": "exporter", "image": "exporter", "ports": [{"name": "metrics", "containerPort": 9150}],
    "securityContext": {"allowPrivilegeEscalation": False, "capabilities": {"drop": ["ALL"]}},
}
# Each has its values, and the number of pods that they give.
VARIANTS = {
    "defaults": ({}, 5),
    "daemonset": ({"chashd": {"kind": "DaemonSet"}, "memcached": {"replicas": 2}}, len(NODES) + 2),
    "ipv6": ({"ipFamily": "IPv6", "chashd": {"replicas": 1, "pool": {"copies": 2}}}, 4),
    "tls": ({"chashd": {"tls": {"secretName": "a", "verifyClients": True}},
             "memcached": {"tls": {"secretName": "b"}}}, 5),
    "passwords": ({"chashd": {"auth": {"secretName": "a"}},
                   "memcached": {"auth": {"secretName": "b"}, "tls": {"secretName": "c"}}}, 5),
    "existing": ({"memcached": {"enabled": False}, "chashd": {"pool": {"discover": {"dns": "mc:11211"}}}}, 2),
    "bare": ({"chashd": {"maxUnavailable": None, "settings": None, "pool": None, "resources": None},
              "memcached": {"maxUnavailable": None, "resources": None}, "metrics": {"annotations": False},
              "networkPolicy": {"enabled": False}}, 5),
    "everything": ({
        "imagePullSecrets": [{"name": "pull"}], "clusterDomain": "k8s.example.", "fullnameOverride": "mc",
        "chashd": {**PLACEMENT, "extraVolumes": [{"name": "more", "secret": {"secretName": "more"}}],
                   "extraVolumeMounts": [{"name": "more", "mountPath": "/etc/more"}]},
        "memcached": {**PLACEMENT, "extraArgs": ["-I", "4m"], "extraContainers": [EXPORTER]},
        "networkPolicy": {"clients": [], "memcachedClients": [{"ipBlock": {"cidr": "10.244.0.0/24"}}]}}, 5),
}


def render(namespace, values, release="cache"):
    return namespace.helm("template", release, CHART, values=values)


def objects(text, kind):
    return [entry for entry in yaml.safe_load_all(text) if entry and entry["kind"] == kind]


def config_of(namespace, values):
    [config_map] = objects(render(namespace, values), "ConfigMap")
    return yaml.safe_load(config_map["data"]["chashd.yml"])


def wait_for_pods(namespace, count):
    """Pod Security refuses a pod only when a controller tries to make it."""
    wait_until(lambda: len(namespace.list("pods")) == count, f"{count} pods")


def names(namespace, selector):
    return {pod["metadata"]["name"] for pod in namespace.list("pods", selector)}


@pytest.mark.parametrize("variant", VARIANTS)
def test_each_variant_passes_lint_and_validation_and_installs(namespace, variant):
    values, pod_count = VARIANTS[variant]
    namespace.helm("lint", "--strict", CHART, values=values)
    succeeded(namespace.cluster.run("kubectl", "-n", namespace.name, "create", "--dry-run=server", "-f", "-",
                                    "--validate=strict", "--warnings-as-errors",
                                    input=render(namespace, values)))
    deploy(namespace, values)
    wait_for_pods(namespace, pod_count)
    deploy(namespace, values)
    succeeded(namespace.cluster.run("helm", "-n", namespace.name, "uninstall", "cache"))
    assert not namespace.list("services")


def test_an_upgrade_leads_from_each_variant_to_the_next(namespace):
    for variant, (values, _) in VARIANTS.items():
        if variant != "ipv6":  # a Service cannot change its family
            deploy(namespace, values)
    assert [entry["metadata"]["name"] for entry in namespace.list("statefulsets")] == ["mc-memcached"]


def test_the_sidecar_example_is_valid(namespace):
    namespace.apply(SIDECAR.read_text())
    wait_for_pods(namespace, 5)


@pytest.mark.parametrize("old, new, message", [
    ("periodSeconds", "periodSecond", "unknown field"),
    ("allowPrivilegeEscalation: false", "allowPrivilegeEscalation: true", "violate PodSecurity"),
    ("containerPort: 22122", "containerPort: 221220", "must be between 1 and 65535"),
])
def test_validation_can_fail(namespace, old, new, message):
    result = namespace.try_apply(render(namespace, {}).replace(old, new))
    assert result.returncode != 0 and message in result.stderr


@pytest.mark.parametrize("values, message", [
    ({"memcached": {"replica": 4}}, "replica"),
    ({"memcached": {"replicas": 1}}, "replicas"),
    ({"memcached": {"memoryMB": "1Gi"}}, "memoryMB"),
    ({"chashd": {"kind": "StatefulSet"}}, "kind"),
    ({"chashd": {"pool": {"listen": "0.0.0.0:1"}}}, "listen"),
    ({"chashd": {"settings": {"watch": False}}}, "watch"),
    ({"chashd": {"settings": {"pools": {"main": {}}}}}, "belong in chashd.pool"),
    ({"chashd": {"pool": {"copies": 2, "failover": "next"}}}, "both copies and failover"),
    ({"chashd": {"pool": {"backends": ["old:11211"]}}}, "set memcached.enabled to false"),
    ({"memcached": {"enabled": False}}, "give chashd.pool a discover.srv"),
    ({"chashd": {"tls": {"verifyClients": True}}}, "needs chashd.tls.secretName"),
])
def test_a_mistake_in_the_values_is_named(namespace, values, message):
    result = namespace.try_helm("template", "cache", CHART, values=values)
    assert result.returncode != 0 and message in result.stderr


def test_long_and_odd_release_names_give_pods_of_their_own(namespace):
    releases = ["x" * 52 + "a", "x" * 52 + "b", "1.2", "true"]
    for release in releases:
        deploy(namespace, {}, release=release)
    wait_for_pods(namespace, 5 * len(releases))
    assert sorted(len(names(namespace, service["spec"]["selector"])) for service in namespace.list(
        "services")) == [2] * len(releases) + [3] * len(releases)


def test_budgets_and_policies_select_the_right_pods_and_ports(namespace):
    deploy(namespace, {"memcached": {"extraContainers": [EXPORTER]}})
    wait_for_pods(namespace, 5)
    servers = {f"{MEMCACHED}-{number}" for number in range(3)}
    pods = {MEMCACHED: servers, PROXY: names(namespace, {}) - servers}
    for name, expected in pods.items():
        budget, policy = (namespace.get(kind, name)["spec"]
                          for kind in ("poddisruptionbudgets", "networkpolicies"))
        assert names(namespace, budget["selector"]["matchLabels"]) == expected
        assert names(namespace, policy["podSelector"]["matchLabels"]) == expected
        containers = namespace.get("pods", min(expected))["spec"]["containers"]
        assert [port["port"] for rule in policy["ingress"] for port in rule["ports"]] == [
            port["name"] for container in containers for port in container["ports"]]
    [peer] = namespace.get("networkpolicies", MEMCACHED)["spec"]["ingress"][0]["from"]
    assert list(peer) == ["podSelector"]
    assert names(namespace, peer["podSelector"]["matchLabels"]) == pods[PROXY]
    assert [port["name"] for port in namespace.get("services", MEMCACHED)["spec"]["ports"]] == ["memcache"]


def test_an_empty_list_of_peers_lets_nobody_in(namespace):
    deploy(namespace, {"networkPolicy": {"clients": [], "scrapers": []}})
    policy = namespace.get("networkpolicies", PROXY)["spec"]
    assert policy["policyTypes"] == ["Ingress"] and "ingress" not in policy


def test_the_pod_monitor_selects_every_pod(namespace):
    """The Prometheus Operator's schema is not at hand, so this definition takes any field."""
    namespace.apply(json.dumps({
        "apiVersion": "apiextensions.k8s.io/v1", "kind": "CustomResourceDefinition",
        "metadata": {"name": "podmonitors.monitoring.coreos.com"},
        "spec": {"group": "monitoring.coreos.com", "scope": "Namespaced",
                 "names": {"kind": "PodMonitor", "plural": "podmonitors"},
                 "versions": [{"name": "v1", "served": True, "storage": True, "schema": {"openAPIV3Schema": {
                     "type": "object", "x-kubernetes-preserve-unknown-fields": True}}}]}}))
    wait_until(lambda: namespace.cluster.request("GET", namespace.path("podmonitors"))[0] == 200, "the kind")
    deploy(namespace, {"metrics": {"podMonitor": {"enabled": True, "labels": {"release": "monitoring"}}}})
    wait_for_pods(namespace, 5)
    [monitor] = namespace.list("podmonitors", {"release": "monitoring"})
    assert len(names(namespace, monitor["spec"]["selector"]["matchLabels"])) == 5


def test_only_a_setting_that_needs_a_restart_changes_the_pods(namespace):
    def templates(values):
        text = render(namespace, values)
        return [objects(text, kind)[0]["spec"]["template"] for kind in ("Deployment", "StatefulSet")]

    proxy, memcached = templates({})
    assert templates({"chashd": {"replicas": 9, "settings": {"log_level": "debug"}, "pool": {"copies": 2}},
                      "memcached": {"replicas": 9}}) == [proxy, memcached]
    new_proxy, new_memcached = templates({"chashd": {"settings": {"workers": 3}}})
    assert new_proxy != proxy and new_memcached == memcached


def test_the_file_does_not_depend_on_the_number_of_pods(namespace):
    assert config_of(namespace, {"chashd": {"replicas": 7}, "memcached": {"replicas": 9}}) == config_of(
        namespace, {})


def test_the_pool_takes_free_settings_and_has_safe_defaults(namespace):
    def pool(memcached=True, **settings):
        values = {"chashd": {"pool": settings}, "memcached": {"enabled": memcached}}
        return config_of(namespace, values)["pools"]["main"]

    assert pool().items() >= {"coordinate": True, "sweep": True, "failover": "next"}.items()
    assert pool()["journal_overflow"] == "flush"
    assert "failover" not in pool(copies=2)
    assert not {"sweep", "journal_overflow"} & pool(memcached=False, backends=["a:1", "b:1"]).keys()
    given = {"sweep": False, "coordinate": False, "failover": "none", "journal_limit": 20_000_000}
    assert pool(**given).items() >= given.items()


def source_of(workload, path):
    """Returns the Secret and the key that a pod has at `path`, by a mount that Kubernetes updates."""
    pod = workload["spec"]["template"]["spec"]
    folder, name = path.rsplit("/", 1)
    [mount] = [mount for mount in pod["containers"][0]["volumeMounts"] if mount["mountPath"] == folder]
    [secret] = [volume["secret"] for volume in pod["volumes"] if volume["name"] == mount["name"]]
    [item] = secret["items"]
    assert item["path"] == name and "subPath" not in mount
    return secret["secretName"], item["key"]


@pytest.mark.parametrize("front, back, keys", [
    ({}, {}, ["users", "login", "login"]),
    ({"key": "1"}, {"key": "2"}, ["1", "2", "2"]),
    ({"key": None}, {"key": None, "serverKey": "both"}, ["users", "login", "both"]),
])
def test_password_files_come_from_their_secrets(namespace, front, back, keys):
    values = {"chashd": {"auth": {"secretName": "front", **front}},
              "memcached": {"auth": {"secretName": "back", **back}}}
    pool, text = config_of(namespace, values)["pools"]["main"], render(namespace, values)
    [proxy], [servers] = objects(text, "Deployment"), objects(text, "StatefulSet")
    chashd, memcached = (each["spec"]["template"]["spec"]["containers"][0] for each in (proxy, servers))
    [accepted] = re.findall(r"--auth-file=(\S+)", " ".join(memcached["args"]))
    assert [source_of(proxy, pool["auth_file"]), source_of(proxy, pool["backend_auth_file"]),
            source_of(servers, accepted)] == list(zip(["front", "back", "back"], keys))
    assert chashd["env"] == [{"name": "CHASHD_AUTH_FILE", "value": pool["auth_file"]}]
    assert {probe["httpGet"]["port"] for name, probe in chashd.items() if "Probe" in name} == {"metrics"}


def test_values_from_a_release_without_passwords_give_the_same_objects(namespace):
    assert render(namespace, {"chashd": {"auth": None}, "memcached": {"auth": None}}) == render(namespace, {})


def test_an_upgrade_keeps_the_size_that_kubectl_gave(namespace):
    def size():
        return namespace.get("statefulsets", MEMCACHED)["spec"]["replicas"]

    deploy(namespace, {})
    namespace.kubectl("scale", f"statefulset/{MEMCACHED}", "--replicas=5")
    deploy(namespace, {"chashd": {"pool": {"timeout": "2s"}}})
    assert size() == 5


def test_an_upgrade_can_set_the_size(namespace):
    for replicas in (4, 6, None):
        deploy(namespace, {"memcached": {"replicas": replicas}})
        assert namespace.get("statefulsets", MEMCACHED)["spec"]["replicas"] == (replicas or 6)


def test_the_images_have_the_version_of_the_program(namespace):
    version = re.search(r"^VERSION := (.*)", (PACKAGING.parent / "Makefile").read_text(), re.M)[1]
    assert f'"chashd:{version}"' in render(namespace, {})
    assert f"image: chashd:{version}\n" in SIDECAR.read_text()
