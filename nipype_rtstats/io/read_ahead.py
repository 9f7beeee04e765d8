"""Reading and decompressing on a thread of their own, while the last frame is analysed."""

from collections import deque
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor

from nipype_rtstats.io.run import Frame

_DEPTH = 4


def read_ahead(frames: Iterator[Frame]) -> Iterator[Frame]:
    """Yield the same frames, and raise the same errors in their place."""
    with ThreadPoolExecutor(1, "rtstats: reading") as reader:
        coming = deque(reader.submit(next, frames, None) for _ in range(_DEPTH))
        while frame := coming.popleft().result():
            coming.append(reader.submit(next, frames, None))
            yield frame
