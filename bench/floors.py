"""The least that a caster on uvloop can do: python bench/floors.py PORT [--proxy PORT NETWORK_PORT]

The relay makes one write a rover of what its base sends. The proxy opens a session for each rover, and
copies bytes both ways.
"""

import argparse
import asyncio
import ssl
from collections import defaultdict

import uvloop

audiences = defaultdict(set)
"""The rovers of the base B<name>, who ask for M<name>."""


class Relay(asyncio.Protocol):
    audience = None
    listeners = ()

    def connection_made(self, transport):
        self.socket = transport

    def data_received(self, data):
        if self.audience is None:
            self.audience = audiences[data.partition(b"/")[2].split()[0][1:]]
            if data.startswith(b"SOURCE"):
                self.listeners = self.audience
            else:
                self.audience.add(self.socket)
            self.socket.write(b"ICY 200 OK\r\n\r\n")
            return
        for listener in self.listeners:
            listener.write(data)

    def connection_lost(self, _):
        if self.audience:
            self.audience.discard(self.socket)


class Proxy(asyncio.Protocol):
    """A rover's side is given the network's port; the network's side is given the rover."""

    def __init__(self, network_port=None, opposite=None):
        self.network_port, self.opposite, self.unsent = network_port, opposite, []
        self.pass_on = opposite.write if opposite else self.unsent.append

    def connection_made(self, transport):
        if self.network_port:
            self.opening = asyncio.ensure_future(self.open_session(transport))

    async def open_session(self, rover):
        connect = asyncio.get_running_loop().create_connection
        try:
            self.opposite, _ = await connect(lambda: Proxy(opposite=rover), "127.0.0.1", self.network_port)
        except OSError:
            rover.close()
        else:
            self.opposite.writelines(self.unsent)
            self.pass_on = self.opposite.write

    def data_received(self, data):
        self.pass_on(data)

    def connection_lost(self, _):
        self.pass_on = len  # nothing more goes anywhere
        if self.opposite:
            self.opposite.close()


async def serve(given):
    def listen(protocol, port, tls=None):
        return asyncio.get_running_loop().create_server(
            protocol, "127.0.0.1", int(port), backlog=4096, ssl=tls
        )

    if given.proxy:
        await listen(lambda: Proxy(given.proxy[1]), given.proxy[0])
    if given.tls:
        context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
        context.load_cert_chain(*given.tls[1:])
        await listen(Relay, given.tls[0], context)
    await (await listen(Relay, given.port)).serve_forever()


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("port", type=int)
    parser.add_argument("--proxy", type=int, nargs=2, metavar=("PORT", "NETWORK_PORT"))
    parser.add_argument("--tls", nargs=3, metavar=("PORT", "CERTIFICATE", "KEY"))
    uvloop.run(serve(parser.parse_args()))
