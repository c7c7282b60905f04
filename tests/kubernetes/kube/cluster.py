"""etcd, the API server, the controllers, the scheduler and CoreDNS, with two nodes."""

import http.client
import json
import os
import secrets
import ssl
import subprocess
from contextlib import suppress

import yaml

from harness import wait_until
from harness.certificates import Authority
from harness.process import Process

from .network import GATEWAY, address_of, make_bridge

PORT = 6443
NODES = ["node-a", "node-b"]
START_SECONDS = 120
# Without the controller of the nodes' life cycle, which would miss their heartbeats.
CONTROLLERS = ("deployment,replicaset,statefulset,daemonset,endpointslice,disruption,serviceaccount,"
               "garbagecollector")


class Cluster:
    def __init__(self, lab):
        self.lab = lab
        self.processes = []
        self.token = secrets.token_hex()
        self.authority = Authority(lab)
        self.tls = ssl.create_default_context(cafile=self.authority.cert)
        self.kubeconfig = self._file("kubeconfig", json.dumps({
            "apiVersion": "v1", "kind": "Config", "current-context": "test",
            "contexts": [{"name": "test", "context": {"cluster": "test", "user": "test"}}],
            "users": [{"name": "test", "user": {"token": self.token}}],
            "clusters": [{"name": "test", "cluster": {
                "server": f"https://127.0.0.1:{PORT}", "certificate-authority": str(self.authority.cert)}}]}))
        self.kubeconfig.chmod(0o600)
        self.env = {"PATH": os.environ["PATH"], "HOME": str(lab.directory),
                    "KUBECONFIG": str(self.kubeconfig)}

    def start(self):
        make_bridge()
        self._start_api_server()
        common = [f"--kubeconfig={self.kubeconfig}", "--leader-elect=false", "--secure-port=0"]
        self._spawn("kube-controller-manager", *common, f"--controllers={CONTROLLERS}", "--kube-api-qps=200")
        self._spawn("kube-scheduler", *common)
        dns = self._spawn("coredns", "-conf", self._file("Corefile", f"""
            .:53 {{
                bind {GATEWAY}
                kubernetes cluster.local {{
                    kubeconfig {self.kubeconfig} test
                }}
            }}"""))
        for name in NODES:
            room = {"cpu": "1000", "memory": "10Ti", "pods": "1000"}
            labels = {"kubernetes.io/hostname": name, "topology.kubernetes.io/zone": name}
            self.api("POST", "/api/v1/nodes", {"metadata": {"name": name, "labels": labels},
                                               "status": {"capacity": room, "allocatable": room}})
        dns.wait_for_listener(f"{GATEWAY}:53")

    def stop(self):
        for process in reversed(self.processes):
            process.kill()

    def _start_api_server(self):
        self._spawn("etcd", "--data-dir", self.lab.path("etcd"),
                    "--listen-client-urls=http://127.0.0.1:2379", "--listen-peer-urls=http://127.0.0.1:2380",
                    "--advertise-client-urls=http://127.0.0.1:2379")
        cert, key = self.authority.issue()
        server = self._spawn(
            "kube-apiserver", "--etcd-servers=http://127.0.0.1:2379", "--bind-address=127.0.0.1",
            f"--secure-port={PORT}", f"--advertise-address={GATEWAY}", "--endpoint-reconciler-type=none",
            f"--tls-cert-file={cert}", f"--tls-private-key-file={key}", "--service-account-issuer=test",
            f"--service-account-key-file={cert}", f"--service-account-signing-key-file={key}",
            "--token-auth-file", self._file("tokens", f"{self.token},test,1,system:masters\n"),
            "--service-cluster-ip-range=10.96.0.0/16,fd01::/112",
            "--disable-admission-plugins=TaintNodesByCondition")

        def is_ready():
            assert server.running, server.log()
            with suppress(OSError):
                return self.request("GET", "/readyz")[0] == 200

        wait_until(is_ready, "the API server", START_SECONDS)

    def _file(self, name, text):
        path = self.lab.path(name)
        path.write_text(text)
        return path

    def _spawn(self, *command):
        process = Process(self.lab.path(f"{command[0]}.log"))
        process.spawn(command)
        self.processes.append(process)
        return process

    def request(self, method, path, body=None):
        """Returns the status and the body."""
        kind = "application/merge-patch+json" if method == "PATCH" else "application/json"
        connection = http.client.HTTPSConnection("127.0.0.1", PORT, context=self.tls, timeout=30)
        try:
            connection.request(method, path, body and json.dumps(body),
                               {"Authorization": f"Bearer {self.token}", "Content-Type": kind})
            response = connection.getresponse()
            return response.status, response.read()
        finally:
            connection.close()

    def api(self, method, path, body=None):
        status, reply = self.request(method, path, body)
        assert status < 300, reply
        return json.loads(reply)

    def run(self, *command, input=None):
        return subprocess.run(list(map(str, command)), env=self.env, input=input, text=True,
                              capture_output=True)


class Namespace:
    """A namespace that enforces the `restricted` Pod Security Standard."""

    GROUPS = {"deployments": "apps", "daemonsets": "apps", "statefulsets": "apps",
              "endpointslices": "discovery.k8s.io", "networkpolicies": "networking.k8s.io",
              "poddisruptionbudgets": "policy", "podmonitors": "monitoring.coreos.com"}

    def __init__(self, cluster, name):
        self.cluster, self.name = cluster, name
        labels = {f"pod-security.kubernetes.io/{mode}": "restricted" for mode in ("enforce", "warn")}
        cluster.api("POST", "/api/v1/namespaces", {"metadata": {"name": name, "labels": labels}})
        wait_until(lambda: self.list("serviceaccounts"), "the default service account")

    def path(self, kind, name=""):
        group = f"/apis/{self.GROUPS[kind]}" if kind in self.GROUPS else "/api"
        return f"{group}/v1/namespaces/{self.name}/{kind}/{name}".rstrip("/")

    def get(self, kind, name):
        return self.cluster.api("GET", self.path(kind, name))

    def list(self, kind, labels=None):
        selector = ",".join(f"{key}={value}" for key, value in (labels or {}).items())
        return self.cluster.api("GET", f"{self.path(kind)}?labelSelector={selector}")["items"]

    def endpoints(self, service):
        """Returns {pod: address} for the ready pods of a Service, as kube-proxy would use them."""
        found = {}
        for part in self.list("endpointslices", {"kubernetes.io/service-name": service}):
            for endpoint in part["endpoints"] or []:
                [host], [port] = endpoint["addresses"], part["ports"]
                if endpoint["conditions"]["ready"]:
                    found[endpoint["targetRef"]["name"]] = address_of(host, port["port"])
        return found

    def try_apply(self, text):
        """Unknown fields and Pod Security's warnings are errors."""
        return self.cluster.run("kubectl", "-n", self.name, "apply", "--validate=strict",
                                "--warnings-as-errors", "-f", "-", input=text)

    def apply(self, text):
        succeeded(self.try_apply(text))

    def kubectl(self, *arguments):
        return succeeded(self.cluster.run("kubectl", "-n", self.name, *arguments))

    def try_helm(self, *arguments, values):
        return self.cluster.run("helm", "-n", self.name, *arguments, "-f", "-", input=yaml.safe_dump(values))

    def helm(self, *arguments, values):
        return succeeded(self.try_helm(*arguments, values=values))


def succeeded(result):
    assert result.returncode == 0, result.stdout + result.stderr
    return result.stdout
