"""What the scripted backends share."""

import socketserver
import threading

from .net import split_address


class ScriptedServer(socketserver.ThreadingTCPServer):
    """Serves from when it is made until its `with` block ends, with a thread for each connection."""

    allow_reuse_address = True
    daemon_threads = True

    def __init__(self, address, handler):
        super().__init__(split_address(address), handler)
        self.address = address
        threading.Thread(target=self.serve_forever, args=[0.01], daemon=True).start()

    def __exit__(self, *failure):
        self.shutdown()
        super().__exit__(*failure)
