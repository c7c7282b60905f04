"""A certificate authority that lasts for one test, made with the openssl command."""

import ssl
import subprocess
import time
from pathlib import Path
from typing import NamedTuple

NEW_KEY = ["-newkey", "ec", "-pkeyopt", "ec_paramgen_curve:prime256v1", "-nodes"]


class Identity(NamedTuple):
    cert: Path
    key: Path


class Authority:
    """`cert` is what a peer trusts. With a `parent`, it is an intermediate, and issues whole chains.

    `expires` is a Unix time, here and in `issue`. Without it a certificate lasts two days.
    """

    def __init__(self, lab, parent=None, expires=None):
        self.lab = lab
        self.parent = parent
        # From 3.13, Python refuses an authority that has no keyUsage.
        self.cert, self.key = self._make(parent, "basicConstraints=critical,CA:TRUE",
                                         "keyUsage=critical,keyCertSign", expires=expires)

    def issue(self, names="DNS:localhost,IP:127.0.0.1", expires=None):
        identity = self._make(self, "basicConstraints=CA:FALSE", f"subjectAltName={names}", expires=expires)
        if self.parent:
            identity.cert.write_text(identity.cert.read_text() + self.cert.read_text())
        return identity

    def client_context(self, identity=None):
        """Trusts this authority alone, and shows `identity` if there is one."""
        context = ssl.create_default_context(cafile=self.cert)
        if identity:
            context.load_cert_chain(*identity)
        return context

    def _make(self, issuer, *extensions, expires):
        made = Identity(self.lab.path("cert.pem"), self.lab.path("key.pem"))
        command = ["openssl", "req", "-x509", *NEW_KEY, "-days", "2", "-subj", f"/CN={made.cert.name}",
                   "-out", made.cert, "-keyout", made.key]
        if issuer:
            command += ["-CA", issuer.cert, "-CAkey", issuer.key]
        for extension in extensions:
            command += ["-addext", extension]
        subprocess.run(command, check=True, capture_output=True)
        if expires:
            self._sign_again(made, issuer or made, expires)
        return made

    def _sign_again(self, made, issuer, expires):
        """`openssl req` counts in days, and `openssl ca` can name a second."""
        index, settings, request = (self.lab.path(name) for name in ("index", "ca.cnf", "request.pem"))
        index.touch()
        settings.write_text(f"[ca]\ndefault_ca = own\n[own]\ndatabase = {index}\nrand_serial = yes\n"
                            f"new_certs_dir = {self.lab.directory}\ndefault_md = sha256\npolicy = names\n"
                            "copy_extensions = copy\n[names]\ncommonName = supplied\n")
        signer = ["-selfsign"] if issuer is made else ["-cert", issuer.cert]
        for command in (["x509", "-x509toreq", "-copy_extensions", "copy", "-in", made.cert, "-key", made.key,
                         "-out", request],
                        ["ca", "-batch", "-notext", "-config", settings, *signer, "-keyfile", issuer.key,
                         "-enddate", time.strftime("%y%m%d%H%M%SZ", time.gmtime(expires)), "-in", request,
                         "-out", made.cert]):
            subprocess.run(["openssl", *command], check=True, capture_output=True)


def secure_memcached(lab, identity, *options, clients=None, **where):
    settings = f"ssl_chain_cert={identity.cert},ssl_key={identity.key}"
    if clients:
        settings += f",ssl_verify_mode=2,ssl_ca_cert={clients.cert}"
    return lab.memcached("-Z", "-o", settings, *options, **where)
