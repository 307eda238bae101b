"""A TCP relay on loopback, which counts round trips and can fall silent as a network does."""

import select
import socket
import threading
from contextlib import suppress

from tests.support.servers.process import LOOPBACK, STOP_SECONDS

_POLL_SECONDS = 0.05


class Link:
    """One connection through the relay."""

    def __init__(self, client):
        self.client = client
        self.turns = []  # all that the client sent for each round trip
        self.is_lost = False

    @property
    def round_trips(self):
        return len(self.turns)


class Relay:
    def __init__(self, target_port):
        self.links = []
        self._target = (LOOPBACK, target_port)
        self._flowing, self._closing = threading.Event(), threading.Event()
        self._flowing.set()
        self._carriers = []

    def __enter__(self):
        self._listener = socket.create_server((LOOPBACK, 0))
        self.port = self._listener.getsockname()[1]
        self._acceptor = _started(self._accept)
        return self

    def __exit__(self, *_error):
        self._closing.set()
        self._acceptor.join(STOP_SECONDS)
        for carrier in self._carriers:
            carrier.join(STOP_SECONDS)
        self._listener.close()

    @property
    def round_trips(self):
        return sum(link.round_trips for link in self.links)

    def hang(self):
        """Keep taking connections, but pass nothing on."""
        self._flowing.clear()

    def resume(self):
        """Deliver what was held up, late, and carry on."""
        self._flowing.set()

    def fail_over(self):
        """Serve new connections. The old ones stay open and silent for good."""
        for link in self.links:
            link.is_lost = True
        self.resume()

    def _accept(self):
        while not self._closing.is_set():
            if _readable([self._listener]):
                link = Link(self._listener.accept()[0])
                self.links.append(link)
                self._carriers.append(_started(self._carry, link))

    def _carry(self, link):
        with suppress(OSError), link.client, socket.create_connection(self._target) as server:
            other_end = {link.client: server, server: link.client}
            for end in other_end:
                end.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            last_speaker = server
            while not self._closing.is_set():
                for speaker in _readable(other_end):
                    if link.is_lost or not self._flowing.is_set():
                        self._closing.wait(_POLL_SECONDS)
                        continue
                    if not (data := speaker.recv(65536)):
                        return
                    if speaker is link.client:
                        earlier = b"" if last_speaker is server else link.turns.pop()
                        link.turns.append(earlier + data)
                    last_speaker = speaker
                    other_end[speaker].sendall(data)


def _readable(sockets):
    return select.select(list(sockets), [], [], _POLL_SECONDS)[0]


def _started(function, *arguments):
    thread = threading.Thread(target=function, args=arguments, daemon=True)
    thread.start()
    return thread
