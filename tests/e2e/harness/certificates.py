"""A certificate authority that lasts for one test, made with the openssl command."""

import ssl
import subprocess
from pathlib import Path
from typing import NamedTuple

NEW_KEY = ["-newkey", "ec", "-pkeyopt", "ec_paramgen_curve:prime256v1", "-nodes"]


class Identity(NamedTuple):
    cert: Path
    key: Path


class Authority:
    """`cert` is what a peer trusts. With a `parent`, it is an intermediate, and issues whole chains."""

    def __init__(self, lab, parent=None):
        self.lab = lab
        self.parent = parent
        # From 3.13, Python refuses an authority that has no keyUsage.
        self.cert, self.key = self._make(parent, "basicConstraints=critical,CA:TRUE",
                                         "keyUsage=critical,keyCertSign")

    def issue(self, names="DNS:localhost,IP:127.0.0.1"):
        identity = self._make(self, "basicConstraints=CA:FALSE", f"subjectAltName={names}")
        if self.parent:
            identity.cert.write_text(identity.cert.read_text() + self.cert.read_text())
        return identity

    def client_context(self, identity=None):
        """Trusts this authority alone, and shows `identity` if there is one."""
        context = ssl.create_default_context(cafile=self.cert)
        if identity:
            context.load_cert_chain(*identity)
        return context

    def _make(self, issuer, *extensions):
        made = Identity(self.lab.path("cert.pem"), self.lab.path("key.pem"))
        command = ["openssl", "req", "-x509", *NEW_KEY, "-days", "2", "-subj", f"/CN={made.cert.name}",
                   "-out", made.cert, "-keyout", made.key]
        if issuer:
            command += ["-CA", issuer.cert, "-CAkey", issuer.key]
        for extension in extensions:
            command += ["-addext", extension]
        subprocess.run(command, check=True, capture_output=True)
        return made
