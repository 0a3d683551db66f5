"""The web service alone, on a thread of its own, so that many tests share its workers."""

import asyncio
import http.client
import json
import threading
from contextlib import contextmanager
from typing import NamedTuple
from urllib.parse import urlencode

import pytest
from aiohttp import web

from ntrip.web.api import add_api, worker_queue
from transform.settings.definitions import Definitions


class Reply(NamedTuple):
    status: int
    headers: http.client.HTTPMessage
    content: bytes

    @property
    def text(self):
        return self.content.decode()

    @property
    def json(self):
        return json.loads(self.text)

    @property
    def fields(self):
        return [error["field"] for error in self.json["errors"]]


class Service:
    def __init__(self):
        self.definitions = Definitions()
        self.port = 0

    def get(self, route, query=None):
        return self.request("GET", route, query)

    def post(self, body, query=None, headers=None):
        if isinstance(body, dict):
            body, headers = json.dumps(body), {"Content-Type": "application/json"}
        return self.request(
            "POST", "transform", query, body.encode() if isinstance(body, str) else body, headers
        )

    def request(self, method, route, query=None, body=None, headers=None):
        query = query if isinstance(query, str) else urlencode(query or {})
        connection = http.client.HTTPConnection("127.0.0.1", self.port, timeout=100)
        try:
            connection.request(method, f"/api/v1/{route}?{query}", body, headers or {})
            response = connection.getresponse()
            return Reply(response.status, response.headers, response.read())
        finally:
            connection.close()


@contextmanager
def running_service(data_folder):
    service, loop = Service(), asyncio.new_event_loop()
    thread = threading.Thread(target=loop.run_forever)

    async def start():
        app = web.Application()
        add_api(app, lambda: service.definitions)
        runner = web.AppRunner(app)
        await runner.setup()
        await web.TCPSite(runner, "127.0.0.1", 0).start()
        service.port = runner.addresses[0][1]
        return runner

    thread.start()
    runner = asyncio.run_coroutine_threadsafe(start(), loop).result()
    try:
        # Workers take their data folder from the environment as they start.
        with pytest.MonkeyPatch.context() as patch:
            # Beside busy processes a worker of low priority gets too little time to answer within its limit.
            patch.setattr(worker_queue, "_NICENESS", 0)
            patch.setenv("EPOCHCASTER_DATA", str(data_folder))
            service.get("systems")
            service.post("")
        yield service
    finally:
        asyncio.run_coroutine_threadsafe(runner.cleanup(), loop).result()
        loop.call_soon_threadsafe(loop.stop)
        thread.join()
        loop.close()
