"""What passes between the sandbox and its launcher."""

import pickle
import struct
from collections.abc import Iterator
from typing import IO, Any, NamedTuple

import numpy as np

BYTES, PACKETS, DROPS, QUEUED_PACKETS, QUEUED_BYTES = range(5)  # the columns of a sample's queues
CIRCLING = 3  # crossings of each link, beyond which an ARP packet is going round a loop
_LENGTH = struct.Struct("!Q")

Message = tuple[str, Any]


class Sample(NamedTuple):
    """The queues, read between `time` and `until`."""

    time: float
    until: float
    queues: np.ndarray
    waiting_in_switch: float
    tcp_pages: int  # the memory of all TCP sockets of the machine


def write_message(stream: IO[bytes], message: Any) -> None:
    data = pickle.dumps(message)
    stream.write(_LENGTH.pack(len(data)) + data)
    stream.flush()


def read_message(stream: IO[bytes]) -> Any:
    (length,) = _LENGTH.unpack(stream.read(_LENGTH.size))
    return pickle.loads(stream.read(length))


class MessageBuffer:
    """Messages from bytes that arrive in any pieces."""

    def __init__(self) -> None:
        self._bytes = bytearray()

    def feed(self, data: bytes) -> Iterator[Any]:
        self._bytes += data
        while len(self._bytes) >= _LENGTH.size:
            end = _LENGTH.size + _LENGTH.unpack_from(self._bytes)[0]
            if len(self._bytes) < end:
                return
            message = pickle.loads(self._bytes[_LENGTH.size : end])
            del self._bytes[:end]
            yield message
