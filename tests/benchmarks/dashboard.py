"""What open pages add to a frame's latency."""

import http.client
import json
import multiprocessing
import socket
import threading
import time
from urllib.parse import urlsplit

from nipype_rtstats.realtime import Runner
from nipype_rtstats.realtime.sources.paced import PacedSource

POLL = 0.2  # seconds, as in the page


def _watch(address, number, done, seen):
    """Make the page's requests. Each page has a voxel of its own, so they share less."""
    connection = http.client.HTTPConnection(address, timeout=30)

    def get(path):
        connection.request("GET", f"/{path}")
        return connection.getresponse().read()

    n_rows = n_warnings = revision = 0
    # Pages are opened at different times, so that they do not ask in step.
    time.sleep(0.37 * number % POLL)
    while not done.wait(POLL):
        status = json.loads(get(f"status/{n_rows}"))
        n_rows += len(status["rows"])
        if status["n_warnings"] != n_warnings:
            get("warnings")
        if status["revision"] != revision:
            for path in ("run", "anatomy") * (not revision) + ("map/0", f"voxel/{number}"):
                get(path)
        n_warnings, revision = status["n_warnings"], status["revision"]
        seen[number] = n_rows


def _stall(address, done):
    """Ask for more than the buffers hold and read none of it; again before the server gives up."""
    host, port = address.rsplit(":", 1)
    while not done.is_set():
        with socket.create_connection((host, int(port))) as connection:
            request = f"GET /slices.js HTTP/1.1\r\nHost: {address}\r\n\r\n"
            connection.sendall(request.encode() * 1000)
            done.wait(9)


def _open_pages(address, pages, ready, done, seen):
    threads = [threading.Thread(target=_stall, args=(address, done))] if pages > 1 else []
    threads += [
        threading.Thread(target=_watch, args=(address, number, done, seen))
        for number in range(len(seen))
    ]
    for thread in threads:
        thread.start()
    ready.set()
    for thread in threads:
        thread.join()


def latencies(source, options, pages: int, pace: float = 0.25) -> list[float]:
    """Stream a finished run at `pace` seconds per volume; return each frame's ``latency_ms``.

    `pages` are open in another process, and of two or more, one is stalled. The dashboard is
    served even to none, unless `options` say ``dashboard=False``.
    """
    spawn = multiprocessing.get_context("spawn")
    ready, done, seen = spawn.Event(), spawn.Event(), spawn.Array("i", pages - (pages > 1))
    with Runner(**{"dashboard": True, **options}) as runner:
        if pages:
            address = urlsplit(runner.dashboard_url).netloc
            clients = spawn.Process(target=_open_pages, args=(address, pages, ready, done, seen))
            clients.start()
            assert ready.wait(60), "the pages did not open"
        try:
            measured = [result.latency_ms for result in runner.run(PacedSource(source, pace))]
        finally:
            done.set()
    if pages:
        clients.join()
        assert min(seen) > len(measured) / 2, "a page did not follow the run"
    return measured
