"""What the kernel tells of a TCP socket's losses."""

import math
import socket
import struct
from typing import NamedTuple

# rto, total_retrans, data_segs_in, dsack_dups, rcv_ooopack, and from Linux 6.7 on total_rto_recoveries and
# total_rto_time
_FIELDS = struct.Struct("8xI88xI48xI60xI4xI14xHI")


class TcpInfo(NamedTuple):
    """Times are seconds. The last two are NaN where the kernel does not count timeouts."""

    rto: float = 0.0
    retransmits: int = 0
    received: int = 0  # packets with data
    needless: int = 0
    out_of_order: int = 0
    timeouts: float = 0.0
    recovering: float = 0.0

    @classmethod
    def of(cls, end: socket.socket) -> "TcpInfo":
        info = end.getsockopt(socket.IPPROTO_TCP, socket.TCP_INFO, _FIELDS.size)
        rto_us, *packets, timeouts, recovering_ms = _FIELDS.unpack(info.ljust(_FIELDS.size, b"\0"))
        counted = (timeouts, recovering_ms / 1e3) if len(info) == _FIELDS.size else (math.nan, math.nan)
        return cls._make((rto_us / 1e6, *packets, *counted))

    def seconds_in_timeouts(self, since: "TcpInfo") -> float:
        """The kernel's count starts only when a timer fires, so the wait before each is added."""
        return self.recovering - since.recovering + (self.timeouts - since.timeouts) * self.rto
