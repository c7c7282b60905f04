"""Runs a container's program from the files of its image."""

import json
import os
import signal
import sys
from pathlib import Path

from harness.process import Process


class Image:
    def __init__(self, root, settings, mounts=None):
        self.root, self.settings, self.mounts = root, settings, mounts or {}


def built_image():
    """The image of packaging/Dockerfile."""
    folder = Path(os.environ["CHASHD_IMAGE"])
    return Image(folder / "root", json.loads((folder / "image.json").read_text())["OCIv1"]["config"])


def system_image(root):
    """This system's programs, which stand in for the image of memcached."""
    root.mkdir()
    for name in ("lib", "lib64"):
        (root / name).symlink_to(f"usr/{name}")
    return Image(root, {"Env": ["PATH=/usr/bin"]}, {"/usr": "/usr"})


class Container(Process):
    """`spec` is a container of a pod, and `security` holds the pod's and the container's securityContext."""

    def __init__(self, log_path, image, network, mounts, spec, security):
        super().__init__(log_path)
        settings = image.settings
        if "command" in spec:
            command = spec["command"] + spec.get("args", [])
        else:
            command = settings["Entrypoint"] + spec.get("args", settings["Cmd"])
        user, group = map(int, settings.get("User", "0:0").split(":"))
        user, group = security.get("runAsUser", user), security.get("runAsGroup", group)
        assert user != 0, "the container would run as root"
        container = {"root": image.root, "mounts": {**image.mounts, **mounts}, "user": user, "group": group,
                     "command": command, "env": dict(entry.split("=", 1) for entry in settings["Env"])}
        self.spawn([*network.enter, "unshare", "--pid", "--fork", "--kill-child", "--mount-proc",
                    sys.executable, "-I", Path(__file__).with_name("enter.py"),
                    json.dumps(container, default=str)])

    @property
    def pid(self):
        """That of the container's first process. Its parent passes the exit status on."""
        parent = self.process.pid
        return int(Path(f"/proc/{parent}/task/{parent}/children").read_text())

    def signal(self, number):
        os.kill(self.pid, number)

    def stop(self):
        if self.running:
            self.signal(signal.SIGTERM)
        return self.wait()
