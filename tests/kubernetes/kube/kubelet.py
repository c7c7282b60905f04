"""Does a kubelet's job for the pods of one namespace: volumes, containers, probes, status and deletion.

It probes five times a second, whatever the period. It sets no limits on resources, and restarts nothing.
"""

import base64
import http.client
import itertools
import re
import shutil
import threading
from concurrent.futures import ThreadPoolExecutor
from datetime import datetime, timezone

from harness import is_listening

from .containers import Container, built_image, system_image
from .network import GATEWAY, PodNetwork, address_of

PERIOD = 0.2
NO_POD = "^$"


def http_status(host, port, path):
    """Returns None if there is no answer."""
    connection = http.client.HTTPConnection(host, port, timeout=3)
    try:
        connection.request("GET", path)
        return connection.getresponse().status
    except (OSError, http.client.HTTPException):
        return None
    finally:
        connection.close()


class Volume:
    """A ConfigMap or a Secret. Each file links into ..data, a link that is replaced in one step."""

    def __init__(self, folder):
        self.folder, self.files, self.versions = folder, None, itertools.count()
        folder.mkdir()

    def write(self, files):
        if files == self.files:
            return
        data, version = self.folder / "..data", self.folder / f"..{next(self.versions)}"
        previous = data.resolve() if self.files else None
        version.mkdir()
        for name, content in files.items():
            (version / name).write_bytes(content)
        (self.folder / "..data_tmp").symlink_to(version.name)
        (self.folder / "..data_tmp").rename(data)
        for name in files.keys() - (self.files or {}).keys():
            (self.folder / name).symlink_to(f"..data/{name}")
        if previous:
            shutil.rmtree(previous)
        self.files = files


class Pod:
    """Runs the pod's first container, or its sidecar if it has one."""

    def __init__(self, kubelet, manifest):
        self.kubelet, self.namespace, self.spec = kubelet, kubelet.namespace, manifest["spec"]
        self.name, self.uid = manifest["metadata"]["name"], manifest["metadata"]["uid"]
        self.container_spec = (self.spec.get("initContainers") or self.spec["containers"])[0]
        self.is_deleted = threading.Event()
        self.has_started = "startupProbe" not in self.container_spec
        self.is_ready = self.exit_status = None
        self.network = PodNetwork()
        self.hosts = [self.network.ipv4, self.network.ipv6][::-1 if kubelet.prefers_ipv6 else 1]
        self.volumes = {entry["name"]: Volume(kubelet.lab.path("volume"))
                        for entry in self.spec.get("volumes", []) if "projected" not in entry}
        self._update_volumes()
        self.container = self.execute(self.container_spec)

    def execute(self, spec):
        """Starts a program with the image, the files and the network of the container."""
        lab, own = self.kubelet.lab, self.container_spec
        resolver = lab.path("resolv.conf")
        resolver.write_text(f"search {self.namespace.name}.svc.cluster.local svc.cluster.local "
                            f"cluster.local\nnameserver {GATEWAY}\noptions ndots:5\n")
        mounts = {entry["mountPath"]: self.volumes[entry["name"]].folder
                  for entry in own.get("volumeMounts", []) if entry["name"] in self.volumes}
        image = built_image() if own["image"].startswith("chashd:") else system_image(lab.path("image"))
        return Container(lab.path(f"{self.name}.log"), image, self.network,
                         {"/etc/resolv.conf": resolver, **mounts}, spec,
                         {**self.spec["securityContext"], **own["securityContext"]})

    def passes(self, kind):
        probe = self.container_spec.get(kind)
        if not probe:
            return self.container.running
        action = probe.get("httpGet") or probe["tcpSocket"]
        ports = {port["name"]: port["containerPort"] for port in self.container_spec.get("ports", [])}
        port = ports.get(action["port"], action["port"])
        if "httpGet" in probe:
            return http_status(self.hosts[0], port, action["path"]) == 200
        return is_listening(address_of(self.hosts[0], port))

    def live(self):
        try:
            while not self.is_deleted.wait(PERIOD):
                assert self.container.running, f"{self.name} has exited:\n{self.container.log()}"
                self._update_volumes()
                self.has_started = self.has_started or self.passes("startupProbe")
                self._report(self.has_started and self.passes("readinessProbe"))
            hook = self.container_spec.get("lifecycle", {}).get("preStop")
            if not self.kubelet.is_stopping.wait(hook["sleep"]["seconds"] if hook else 0):
                self.exit_status = self.container.stop()
        finally:
            self.container.kill()
            self.network.remove()
        self.kubelet.remove(self.name, self.uid)

    def _update_volumes(self):
        for entry in self.spec.get("volumes", []):
            if source := entry.get("configMap"):
                data = self.namespace.get("configmaps", source["name"])["data"]
                files = {name: text.encode() for name, text in data.items()}
            elif source := entry.get("secret"):
                data = self.namespace.get("secrets", source["secretName"])["data"]
                files = {name: base64.b64decode(text) for name, text in data.items()}
            else:
                continue
            if "items" in source:
                files = {item["path"]: files[item["key"]] for item in source["items"]}
            self.volumes[entry["name"]].write(files)

    def _report(self, is_ready):
        if is_ready == self.is_ready:
            return
        now = datetime.now(timezone.utc).strftime("%Y-%m-%dT%H:%M:%SZ")
        self.namespace.cluster.api("PATCH", self.namespace.path("pods", self.name) + "/status", {"status": {
            "phase": "Running", "podIP": self.hosts[0], "podIPs": [{"ip": host} for host in self.hosts],
            "conditions": [{"type": "Ready", "status": str(is_ready), "lastTransitionTime": now}]}})
        self.is_ready = is_ready


class Kubelet:
    """`pods` has the latest pod of each name. A pod waits to start while its name matches `held`."""

    def __init__(self, lab, namespace):
        self.lab, self.namespace = lab, namespace
        self.pods, self.held, self.prefers_ipv6 = {}, NO_POD, False
        self.is_stopping = threading.Event()
        self._started = {}
        self._threads = ThreadPoolExecutor(64)
        self._jobs = [self._threads.submit(self._watch)]

    def remove(self, name, uid):
        self.namespace.cluster.request("DELETE", self.namespace.path("pods", name),
                                       {"gracePeriodSeconds": 0, "preconditions": {"uid": uid}})

    def _watch(self):
        while not self.is_stopping.wait(PERIOD):
            for manifest in self.namespace.list("pods"):
                name, uid = manifest["metadata"]["name"], manifest["metadata"]["uid"]
                pod = self._started.get(uid)
                if "deletionTimestamp" in manifest["metadata"]:
                    pod.is_deleted.set() if pod else self.remove(name, uid)
                elif not pod and "nodeName" in manifest["spec"] and not re.search(self.held, name):
                    self._started[uid] = self.pods[name] = pod = Pod(self, manifest)
                    self._jobs.append(self._threads.submit(pod.live))

    def stop(self):
        """Prints the pods' logs, which pytest shows for a test that fails, and raises any pod's error."""
        self.is_stopping.set()
        self._jobs[0].exception()
        for pod in self._started.values():
            pod.is_deleted.set()
            print(f"--- {pod.name} at {pod.hosts[0]}\n{pod.container.log()}")
        self._threads.shutdown()
        for job in self._jobs:
            job.result()
