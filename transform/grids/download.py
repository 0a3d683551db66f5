"""One checksummed download, which gives up even where the system would wait for minutes."""

import tempfile
import threading
from concurrent.futures import Future, wait
from pathlib import Path
from time import monotonic
from urllib.parse import urlsplit

import pooch
from rich.console import Console
from rich.progress import BarColumn, DownloadColumn, Progress

from transform.errors import TransformError


class _Meter:
    """Stands in for the tqdm bar that pooch reports to."""

    def __init__(self) -> None:
        self.total = 0
        self.received = 0
        self.heard_at = monotonic()

    def update(self, count: int) -> None:
        self.received += count
        self.heard_at = monotonic()

    def reset(self) -> None:
        self.received = 0

    def close(self) -> None:
        self.total = self.received


def download(url: str, sha256: str, progress: bool, timeout_s: float) -> bytes:
    meter = _Meter()
    result: Future[bytes] = Future()
    # No socket timeout covers a name lookup, so it runs in a thread that can be left behind.
    threading.Thread(target=_retrieve, args=(url, sha256, timeout_s, meter, result), daemon=True).start()
    console = Console(stderr=True)
    columns = "{task.description}", BarColumn(), DownloadColumn()
    with Progress(
        *columns, console=console, transient=True, disable=not (progress and console.is_terminal)
    ) as bar:
        task = bar.add_task(url.rpartition("/")[2], total=None)
        while not wait([result], timeout=0.1).done:
            bar.update(task, completed=meter.received, total=meter.total or None)
            if monotonic() - meter.heard_at > timeout_s:
                raise TransformError(f"no answer from {urlsplit(url).hostname} for {timeout_s:g} s")
    return result.result()


def _retrieve(url: str, sha256: str, timeout_s: float, meter: _Meter, result: Future[bytes]) -> None:
    pooch.get_logger().setLevel("WARNING")
    downloader = pooch.HTTPDownloader(progressbar=meter, timeout=2 * timeout_s)
    try:
        with tempfile.TemporaryDirectory() as folder:
            content = Path(
                pooch.retrieve(url, f"sha256:{sha256}", "grid", folder, downloader=downloader)
            ).read_bytes()
    except Exception as error:  # Whatever it is, the waiting thread must hear of it.
        result.set_exception(TransformError(_cause(error, urlsplit(url).hostname)))
    else:
        result.set_result(content)


def _cause(error: Exception, host: str | None) -> str:
    if (response := getattr(error, "response", None)) is not None:
        return f"{host} answered {response.status_code} {response.reason}"
    if host is None:
        return "EPOCHCASTER_MIRROR is not an http or https address"
    if isinstance(error, OSError):
        return f"no connection to {host} ({type(error).__name__})"
    return f"the file from {host} has the wrong checksum" if "hash" in str(error) else str(error)
