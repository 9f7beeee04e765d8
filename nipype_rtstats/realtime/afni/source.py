"""Receiving a run from a scanner that speaks AFNI's real-time protocol."""

import contextlib
import math
import queue
import socket
import threading
import time
from collections.abc import Iterator, Sequence

from nipype_rtstats._errors import InputError
from nipype_rtstats.io.run import Frame, RunInfo
from nipype_rtstats.realtime.afni.listener import CONTROL_PORT, Caller, Listener
from nipype_rtstats.realtime.afni.parser import StreamParser
from nipype_rtstats.realtime.network import AllowList, format_address, is_loopback, parse_address

MAX_BUFFER_BYTES = 2**30
_MAX_BUFFER_FRAMES = 100_000
_MAX_STRAY_WARNINGS = 20
_POLL_INTERVAL = 0.05  # How soon a stop is noticed. Data never waits for it.
_CHUNK_BYTES = 2**20


class AfniSource:
    """One run from an AFNI sender, such as Dimon or rtfeedme. It listens from the start.

    Parameters
    ----------
    address
        ``afni://HOST:PORT`` of the control channel. Port 0 picks a free one.
    allow
        The addresses or CIDR networks that may send. Needed to listen beyond loopback.
    idle_timeout
        Seconds without a new volume that end the run, or the wait for its first volume.
        None waits for the first volume for ever, and ends after 30 s or 10 TRs of silence,
        whichever is longer.

    Attributes
    ----------
    warnings
        Dropped connections and an incomplete volume, appended as they happen.
    """

    def __init__(
        self,
        address: str = "afni://127.0.0.1:7961",
        *,
        allow: Sequence[str] = (),
        idle_timeout: float | None = None,
    ) -> None:
        if idle_timeout is not None and not idle_timeout >= 0:
            raise InputError(
                f"idle_timeout is {idle_timeout}. Give a number of seconds, 0 or more."
            )
        host, port = parse_address(address, "afni", CONTROL_PORT)
        if not is_loopback(host) and not allow:
            raise InputError(
                f"{address} is open to the network. Name the scanner's address with --allow."
            )
        self.warnings: list[str] = []
        self._idle_timeout = idle_timeout
        self._listener = Listener(host, port, AllowList(allow), self._warn_of_stray)
        self._address = format_address("afni", host, self._listener.port)
        self._info: RunInfo | None = None
        self._error: Exception | None = None
        self._buffer: queue.SimpleQueue[Frame | None] = queue.SimpleQueue()
        self._settled = threading.Event()  # The header has come, or never will.
        # A plain flag: setting a threading.Event from a signal handler can deadlock.
        self._stopped = False
        self._reader = threading.Thread(target=self._read, name="rtstats: afni", daemon=True)
        self._reader.start()

    @property
    def address(self) -> str:
        """Where the source listens, with the port that it got."""
        return self._address

    def open(self) -> RunInfo | None:
        """Wait for the scanner's header.

        Returns
        -------
        RunInfo or None
            The grid and the timing. None if the source is stopped or times out first.
        """
        timeout = math.inf if self._idle_timeout is None else self._idle_timeout
        deadline = time.perf_counter() + timeout
        while not self._stopped and not self._settled.wait(_POLL_INTERVAL):
            if time.perf_counter() >= deadline:
                self._warn(f"No AFNI sender began a run on {self.address} within {timeout:g} s.")
                break
        if self._info is None and self._error:
            raise self._error
        return self._info

    def frames(self) -> Iterator[Frame]:
        """Yield complete volumes until the run ends, falls silent or is stopped; then close.

        Yields
        ------
        Frame
            The next volume, on the grid that `open` gave.
        """
        try:
            if self.open() is None:
                return
            while not self._stopped:
                try:
                    frame = self._buffer.get(timeout=_POLL_INTERVAL)
                except queue.Empty:
                    continue
                if frame is None:
                    if self._error:
                        raise self._error
                    return
                yield frame
        finally:
            self.close()

    def stop(self) -> None:
        """Make `open` and `frames` return soon. Safe in another thread or a signal handler."""
        self._stopped = True

    def close(self) -> None:
        """Stop, and release the sockets."""
        self.stop()
        # The garbage collector may end an abandoned `frames` in any thread.
        if threading.current_thread() is not self._reader:
            self._reader.join()

    def _read(self) -> None:
        """The reader thread, which alone touches the sockets."""
        try:
            scanner: Caller | None = None
            with contextlib.closing(self._listener):
                while scanner is None and not self._stopped:
                    scanner = self._listener.poll(_POLL_INTERVAL)
            if scanner and scanner.parser.header:
                with scanner.connection:
                    self._info = scanner.parser.header.info
                    self._settled.set()
                    self._drain(scanner.connection, scanner.parser, self._info.tr)
        except Exception as error:  # Raised again in the consumer, which must not wait in vain.
            self._error = error
        finally:
            self._buffer.put(None)
            self._settled.set()

    def _drain(self, connection: socket.socket, parser: StreamParser, tr: float | None) -> None:
        connection.settimeout(_POLL_INTERVAL)
        received = last_volume = time.perf_counter()
        while not self._stopped:
            for volume in parser.volumes():
                self._keep(Frame(parser.n_volumes - 1, volume, received))
                last_volume = time.perf_counter()
            if parser.ended:
                _discard_rest(connection)
                break
            try:
                data = connection.recv(_CHUNK_BYTES)
            except OSError as error:
                # A time-out with an error number is the network's, and not the end of a poll.
                if not isinstance(error, TimeoutError) or error.errno:
                    self._warn(f"The connection to the AFNI sender broke: {error.strerror}.")
                    break
                if time.perf_counter() - last_volume < self._patience(parser.n_volumes, tr):
                    continue
                break
            if not data:
                break
            received = time.perf_counter()
            parser.feed(data)
        if not self._stopped:
            parser.finish()
            self.warnings.extend(parser.warnings)
            if not parser.n_volumes:
                self._warn("The AFNI sender sent a header, but no complete volume.")

    def _patience(self, n_volumes: int, tr: float | None) -> float:
        if self._idle_timeout is not None:
            return self._idle_timeout
        return max(30.0, 10 * (tr or 0.0)) if n_volumes else math.inf

    def _keep(self, frame: Frame) -> None:
        """Buffer a frame. A full buffer holds the sender up, since dropping would lose data."""
        capacity = min(max(1, MAX_BUFFER_BYTES // frame.data.nbytes), _MAX_BUFFER_FRAMES)
        while self._buffer.qsize() >= capacity and not self._stopped:
            self._warn(f"The analysis fell {capacity} volumes behind; the AFNI sender had to wait.")
            time.sleep(0.002)
        self._buffer.put(frame)

    def _warn(self, text: str) -> None:
        if text not in self.warnings:
            self.warnings.append(text)

    def _warn_of_stray(self, text: str) -> None:
        crowded = len(self.warnings) >= _MAX_STRAY_WARNINGS
        self._warn("More connections were dropped than are listed." if crowded else text)


def _discard_rest(connection: socket.socket) -> None:
    """Take the rest of the end marker's image, so that the sender's last write succeeds."""
    deadline = time.perf_counter() + 1.0
    with contextlib.suppress(OSError):
        while connection.recv(_CHUNK_BYTES) and time.perf_counter() < deadline:
            pass
