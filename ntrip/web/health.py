"""The routes that supervisors and load balancers ask."""

from aiohttp import web

from ntrip.caster.caster import Caster


def add_health(app: web.Application, caster: Caster) -> None:
    async def health(_: web.Request) -> web.Response:
        return web.Response(text="ok\n")

    async def readiness(_: web.Request) -> web.Response:
        if reason := _not_ready(caster):
            return web.Response(status=503, text=f"{reason}\n")
        return web.Response(text="ready\n")

    app.router.add_get("/healthz", health)
    app.router.add_get("/readyz", readiness)


def _not_ready(caster: Caster) -> str | None:
    """Sources do not count: a base could never push through a balancer that waits for its data."""
    connections = caster.connections
    if not (caster.listeners.bound() or caster.listeners.bound(tls=True)):
        return "the caster is not listening"
    if len(connections.served) >= connections.limits.connections:
        return f"the caster is at its limit of {connections.limits.connections} connections"
    return None
