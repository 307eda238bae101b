"""A loopback relay that records what a client asks of a database server."""

import selectors
import socket
import threading
from contextlib import ExitStack

import sqlalchemy as sa

from tests.support.servers import LOOPBACK


class Relay:
    """`url` leads through it. `turns` has one entry a round trip: all that was sent for it."""

    def __init__(self, database_url):
        self._target = sa.make_url(database_url)
        self._stopping = threading.Event()
        self._thread = threading.Thread(target=self._serve)
        self.turns = []

    def __enter__(self):
        self._listener = socket.create_server((LOOPBACK, 0))
        self.url = str(self._target.set(port=self._listener.getsockname()[1]))
        self._thread.start()
        return self

    def __exit__(self, *error):
        self._stopping.set()
        self._thread.join()

    def _serve(self):
        with self._listener, selectors.DefaultSelector() as selector, ExitStack() as sockets:
            selector.register(self._listener, selectors.EVENT_READ)
            last_sender = None
            while not self._stopping.is_set():
                for key, _ in selector.select(0.05):
                    if key.fileobj is self._listener:
                        self._accept(selector, sockets)
                        continue
                    sender, (receiver, is_client) = key.fileobj, key.data
                    if not (data := sender.recv(65536)):
                        selector.unregister(sender)
                        continue
                    if is_client:
                        if sender is not last_sender:
                            self.turns.append(b"")
                        self.turns[-1] += data
                    last_sender = sender
                    receiver.sendall(data)

    def _accept(self, selector, sockets):
        client = sockets.enter_context(self._listener.accept()[0])
        server = sockets.enter_context(socket.create_connection((LOOPBACK, self._target.port)))
        selector.register(client, selectors.EVENT_READ, (server, True))
        selector.register(server, selectors.EVENT_READ, (client, False))
