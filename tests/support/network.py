"""A VRS network that the test plays by hand."""

import asyncio
from contextlib import asynccontextmanager, suppress
from types import SimpleNamespace


@asynccontextmanager
async def network():
    """Gives `settings` for a source NET, the writers of its `sessions`, and a `reply` that may be changed."""
    state = SimpleNamespace(sessions=[], reply=b"ICY 200 OK\r\n\r\n", hangs_up=False)

    async def accept(reader, writer):
        with suppress(asyncio.IncompleteReadError, ConnectionError):
            await reader.readuntil(b"\r\n\r\n")
            state.sessions.append(writer)
            writer.write(state.reply)
            while not state.hangs_up and await reader.read(4096):
                pass
        writer.close()

    async with await asyncio.start_server(accept, "127.0.0.1", 0) as server:
        state.url = f"ntrip://127.0.0.1:{server.sockets[0].getsockname()[1]}/V"
        state.settings = (
            f'[sources.NET]\ntype = "vrs"\nurl = "{state.url}"\nframe = "CHTRS95"\nepoch = "observation"\n'
        )
        try:
            yield state
        finally:
            for session in state.sessions:
                session.close()
