"""Offers a simulated bench's instruments on loopback TCP ports and pseudo-terminals, in real time."""

import math
import os
import selectors
import socket
import sys
import threading
from collections.abc import Callable, Collection
from contextlib import ExitStack
from functools import partial
from types import TracebackType
from typing import Any, Self

from cellbench.errors import SetupError
from cellbench.sim.bench import SimulatedBench
from cellbench.sim.port import Link, Port
from cellbench.wiring import Role

HOST = "127.0.0.1"
MAX_CLIENTS = 8
"""For each instrument."""
TICK_S = 1.0
"""How often the circuit moves on while nobody asks."""
_CHUNK_BYTES = 4096


class BenchServer:
    """Serves from one thread while it is open as a context manager. The bench must run on a `RealClock`."""

    def __init__(self, bench: SimulatedBench, serial: Collection[Role] = ()) -> None:
        for role in serial:
            if role not in bench.ports:
                raise SetupError(f"this bench has no {role} to put on a serial port. It has: {', '.join(bench.ports)}.")
        self.addresses: dict[Role, str] = {}
        """VISA addresses for pyvisa-py. Roles that share an instrument share an address."""
        self._bench = bench
        self._serial = [bench.ports[role] for role in serial]
        self._clients: dict[Link, socket.socket | int] = {}
        self._stopping = False
        self._resources = ExitStack()

    def __enter__(self) -> Self:
        with ExitStack() as resources:
            self._stopping = False
            self._selector = resources.enter_context(selectors.DefaultSelector())
            self._waker, woken = map(resources.enter_context, socket.socketpair())
            self._selector.register(woken, selectors.EVENT_READ, lambda: None)
            addresses = {
                port: (self._open_terminal if port in self._serial else self._listen)(port, resources)
                for port in dict.fromkeys(self._bench.ports.values())
            }
            self.addresses = {role: addresses[port] for role, port in self._bench.ports.items()}
            thread = threading.Thread(target=self._serve, name="simulated bench", daemon=True)
            thread.start()
            resources.callback(self._stop, thread)
            self._resources = resources.pop_all()
        return self

    def __exit__(
        self, kind: type[BaseException] | None, error: BaseException | None, trace: TracebackType | None
    ) -> None:
        self._resources.close()

    def outputs_on(self) -> list[Role]:
        return self._bench.outputs_on()

    def truth(self) -> dict[str, Any]:
        """The bench's, with "outputs_on" and "last_off_s", the clock time at which the last output went off."""
        bench = self._bench
        with bench.timeline.lock:
            return bench.truth() | {"outputs_on": bench.outputs_on(), "last_off_s": bench.last_off_s}

    def _stop(self, thread: threading.Thread) -> None:
        self._stopping = True
        self._waker.send(b"!")
        thread.join()
        for link in list(self._clients):
            self._hang_up(link)

    def _listen(self, port: Port, resources: ExitStack) -> str:
        listener = resources.enter_context(socket.create_server((HOST, 0)))
        listener.setblocking(False)
        self._selector.register(listener, selectors.EVENT_READ, partial(self._accept, listener, port))
        return f"TCPIP::{HOST}::{listener.getsockname()[1]}::SOCKET"

    def _open_terminal(self, port: Port, resources: ExitStack) -> str:
        if sys.platform == "win32":
            raise SetupError("Windows has no pseudo-terminals to simulate a serial port with. Serve it over TCP.")
        else:
            import tty

            # Holding the client's end open too lets clients come and go.
            ours, theirs = os.openpty()
            resources.callback(os.close, ours)
            resources.callback(os.close, theirs)
            tty.setraw(theirs)
            os.set_blocking(ours, False)
            self._add(port.connect("serial"), ours)
            return f"ASRL{os.ttyname(theirs)}::INSTR"

    def _add(self, link: Link, end: socket.socket | int) -> None:
        self._clients[link] = end
        self._selector.register(end, selectors.EVENT_READ, partial(self._receive, link))

    def _serve(self) -> None:
        timeline = self._bench.timeline
        ready: list[Callable[[], object]] = []
        tick_s = -math.inf
        while not self._stopping:
            with timeline.lock:
                for handle in ready:
                    handle()
                now_s = timeline.clock.now()
                timeline.run_until(now_s)
                if now_s >= tick_s:
                    tick_s = self._bench.catch_up() + TICK_S
                wake_s = min([tick_s, timeline.next_s, *(self._send(link, now_s) for link in list(self._clients))])
            ready = [key.data for key, _ in self._selector.select(max(0.0, wake_s - timeline.clock.now()))]

    def _accept(self, listener: socket.socket, port: Port) -> None:
        try:
            client, _ = listener.accept()
        except OSError:
            return
        # A client that has just died must not keep out the one that comes to switch its outputs off.
        for link in [link for link in self._clients if link.port is port]:
            for _ in range(16):
                if not self._receive(link):
                    break
        if not port.is_down(port.timeline.clock.now()) and len(port.links) < MAX_CLIENTS:
            link = port.connect("socket")
            if not link.broken:
                client.setblocking(False)
                client.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
                self._add(link, client)
                return
        client.close()

    def _receive(self, link: Link) -> bool:
        """Returns whether there was anything."""
        end = self._clients.get(link)
        if end is None:
            return False
        try:
            data = os.read(end, _CHUNK_BYTES) if isinstance(end, int) else end.recv(_CHUNK_BYTES)
        except BlockingIOError:
            return False
        except OSError:
            data = b""
        if not data:
            self._hang_up(link)
            return False
        if sys.platform == "linux" and not isinstance(end, int):
            # A client that leaves Nagle's algorithm on would wait 40 ms for our acknowledgement after each setting.
            end.setsockopt(socket.IPPROTO_TCP, socket.TCP_QUICKACK, 1)
        link.receive(data)
        return True

    def _send(self, link: Link, now_s: float) -> float:
        """Sends the replies that are due, and returns when the next one is."""
        end = self._clients[link]
        while link.replies and link.replies[0][0] <= now_s and not link.broken:
            data = link.take()
            try:
                whole = (os.write(end, data) if isinstance(end, int) else end.send(data)) == len(data)
            except OSError:
                whole = False
            if not whole:
                # The client has gone or has stopped reading. A serial line just loses the bytes.
                link.close()
        if link.broken:
            self._hang_up(link)
            return math.inf
        return link.replies[0][0] if link.replies else math.inf

    def _hang_up(self, link: Link) -> None:
        end = self._clients.pop(link)
        self._selector.unregister(end)
        link.close()
        if not isinstance(end, int):
            end.close()
