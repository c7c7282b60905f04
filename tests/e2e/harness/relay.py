"""A network link that can fail while the server behind it keeps its data."""

import asyncio
import re
import socket
import threading
from contextlib import suppress
from functools import partial

from .client import reset
from .net import connect, listen
from .timing import WAIT_SECONDS

GREETING = [rb"get chashd:\w+:fence\r\n", b"version\r\nmn\r\nstats settings\r\n"]
READING = re.compile(rb"stats\r\n(mn\r\n|(?=get |mg ))")  # a probe can follow it in one batch
PROBE = re.compile(rb"chashd:(probe|1:id)\b")  # with refills, a probe reads the server's id


def send_some(sock, data):
    """Returns what the socket has no room for. A broken connection takes everything."""
    try:
        return data[sock.send(data):]
    except BlockingIOError:
        return data
    except OSError:
        return b""


class Greeting:
    """Tells the exchange with which chashd opens a connection from the requests that follow it."""

    def __init__(self):
        self.to_come = list(GREETING)
        self.is_over = False

    def includes(self, data, direction):
        if direction == "requests" and not self.is_over:
            self.is_over = not self.to_come or not re.fullmatch(self.to_come.pop(0), data)
        return not self.is_over


class LoopThread:
    """An event loop on a thread of its own."""

    def __init__(self):
        self.loop = asyncio.new_event_loop()
        self._buffer = memoryview(bytearray(1 << 18))
        self._thread = threading.Thread(target=self.loop.run_forever, daemon=True)
        self._thread.start()

    def receive(self, sock):
        """For the loop's own thread. A broken connection reads as one that has ended."""
        try:
            return bytes(self._buffer[:sock.recv_into(self._buffer)])
        except BlockingIOError:
            raise
        except OSError:
            return b""

    def close(self):
        self.loop.call_soon_threadsafe(self.loop.stop)
        self._thread.join()
        self.loop.close()


class Relay:
    """Forwards connections from `address` to `target`. Each change is in force when its method returns.

    `accepted` counts connections, and `probes` chashd's probes. With `record`, `requests` gathers the bytes
    bound for the target as they arrive, even in a stall. A greeting in plain text is neither recorded nor
    stalled, so that a stall catches the same requests on a new connection as on an old one. To stall a
    greeting, pause the server.

    `readings` counts chashd's readings of `stats`. They come on a timer, so they are not recorded.

    Many relays cost less if they share a LoopThread, which must outlast them.
    """

    def __init__(self, address, target, record, thread=None):
        self.address = address
        self.target = target
        self.accepted = self.probes = self.readings = 0
        self.requests = bytearray()
        self._record = record
        self._acceptor = None
        self._links = set()
        self._damaged = set()
        self._dropping = False
        self._trigger = None
        self._released = asyncio.Event()
        self._flowing = {"requests": asyncio.Event(), "replies": asyncio.Event()}
        self._own_thread = None if thread else LoopThread()
        self._thread = thread or self._own_thread
        self._loop = self._thread.loop
        self.restore()

    def cut(self):
        """Resets every connection and refuses new ones. Whatever a stall held is lost."""
        self._call(self._cut())

    def reset(self):
        """Resets every connection, but accepts new ones."""
        self._call(self._end(self._links))

    def stall(self, drop=False, only=None):
        """Accepts connections but passes nothing on, or holds up `only` "requests" or "replies".

        `restore` delivers what was held, even if its sender has gone by then. With `drop` it is lost, and
        `restore` resets the connections that lost bytes.
        """
        self._call(self._stall(drop, [only] if only else self._flowing))

    def stall_at(self, text):
        """Holds up each connection on which a request with `text` comes, from there until `restore`.

        The relay goes on accepting, and the other connections flow. It ends a `cut`.
        """
        self._call(self._stall_at(text))

    def restore(self):
        self._call(self._restore())

    def close(self):
        self.cut()
        if self._own_thread:
            self._own_thread.close()

    def _call(self, coroutine):
        asyncio.run_coroutine_threadsafe(coroutine, self._loop).result(WAIT_SECONDS)

    async def _cut(self):
        if self._acceptor:
            self._loop.remove_reader(self._acceptor)
            self._acceptor.close()
            self._acceptor = None
        await self._end(self._links)

    async def _stall(self, drop, directions):
        self._dropping = drop
        for direction in directions:
            self._flowing[direction].clear()
        self._listen()

    async def _stall_at(self, text):
        self._trigger = text
        self._released.clear()
        self._listen()

    async def _restore(self):
        self._trigger = None
        self._released.set()
        while self._damaged:
            await self._end(self._damaged)
        self._dropping = False
        for event in self._flowing.values():
            event.set()
        self._listen()

    async def _end(self, links):
        links = list(links)
        await asyncio.sleep(0)  # a task that is cancelled before it starts never closes its socket
        for link in links:
            link.cancel()
        await asyncio.gather(*links, return_exceptions=True)
        self._damaged.difference_update(links)

    def _listen(self):
        if not self._acceptor:
            self._acceptor = listen(self.address)
            self._acceptor.setblocking(False)
            self._loop.add_reader(self._acceptor, self._accept)

    def _accept(self):
        with suppress(OSError):
            link = self._loop.create_task(self._serve(self._acceptor.accept()[0]))
            link.add_done_callback(self._links.discard)
            self._links.add(link)
            self.accepted += 1

    async def _serve(self, near):
        sockets, pumps = [near], []
        try:
            if near.family != socket.AF_UNIX:
                near.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            sockets.append(far := connect(self.target))
            near.setblocking(False)
            far.setblocking(False)
            link, greeting = asyncio.current_task(), Greeting()
            pumps = [self._loop.create_task(self._pump(link, greeting, near, far, "requests")),
                     self._loop.create_task(self._pump(link, greeting, far, near, "replies"))]
            await asyncio.wait(pumps)
            while sockets:
                sockets.pop().close()
        except OSError:
            pass  # the target is down, which the reset below passes on
        finally:
            for pump in pumps:
                pump.cancel()
            await asyncio.gather(*pumps, return_exceptions=True)
            for sock in sockets:
                reset(sock)

    async def _pump(self, link, greeting, source, sink, direction):
        inspect = partial(self._inspect, link, greeting, direction)
        while held := await self._forward_until_held(source, sink, inspect):
            data, events = held
            for event in events:
                await event.wait()
            with suppress(OSError):
                await self._loop.sock_sendall(sink, data)
        await self._flowing[direction].wait()
        with suppress(OSError):
            sink.shutdown(socket.SHUT_WR)

    def _inspect(self, link, greeting, direction, data):
        """Counts and records data. Returns the events that it must wait for, or None if it is dropped."""
        if greeting.includes(data, direction):
            return []
        flowing = self._flowing[direction]
        if direction == "requests":
            self.probes += bool(PROBE.search(data))
            self.readings += bool(READING.search(data))
            if self._record:
                self.requests += READING.sub(b"", data)
        if link in self._damaged or (self._dropping and not flowing.is_set()):
            self._damaged.add(link)
            return None
        if self._trigger and direction == "requests" and self._trigger in data:
            return [self._released, flowing]
        return [] if flowing.is_set() else [flowing]

    async def _forward_until_held(self, source, sink, inspect):
        """Returns the first data that must wait, with the events that it waits for; or None at the end.

        Data that need not wait is passed on in a callback, which costs far less than waking a task.
        """
        held = self._loop.create_future()

        def forward():
            if held.done():
                return
            with suppress(BlockingIOError):
                if not (data := self._thread.receive(source)):
                    held.set_result(None)
                elif events := inspect(data):
                    held.set_result((data, events))
                elif events is not None and (rest := send_some(sink, data)):
                    held.set_result((rest, []))

        self._loop.add_reader(source.fileno(), forward)
        try:
            return await held
        finally:
            self._loop.remove_reader(source.fileno())
