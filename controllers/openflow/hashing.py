"""The hash by which Open vSwitch's `multipath` action picks a flow's slot, computed without a switch.

It is Jenkins' lookup3 over 32 bytes: the two addresses XORed, at each of the three layers, and the protocols.
Open vSwitch keeps it the same from version to version, since it shows on the wire.
"""

from collections.abc import Sequence

import numpy as np

from controllers.openflow.wiring import TCP
from inputs.spec import random_stream

_FIELDS = np.dtype(
    {
        "names": ["ips", "ether_type", "ports", "macs_high", "macs_low", "protocol"],
        "formats": [">u4", ">u2", ">u2", ">u2", ">u4", "u1"],
        "offsets": [0, 16, 20, 22, 24, 28],
        "itemsize": 32,
    }
)
_IPV4 = 0x0800
_MIX_ROTATIONS, _FINAL_ROTATIONS = (4, 6, 8, 16, 19, 4), (14, 11, 25, 16, 4, 14, 24)


def hash_bases(switches: Sequence[str], seed: int) -> dict[str, int]:
    """A different one for each switch. With the same, a flow's choices along its path would be alike."""
    bases = random_stream(seed, "hash").choice(1 << 16, len(switches), replace=False)
    return dict(zip(switches, bases.tolist(), strict=True))


def hashed_words(macs: np.ndarray, ips: np.ndarray, ports: np.ndarray) -> np.ndarray:
    """A row of eight words per TCP flow. Each argument is the source's number XOR the destination's."""
    fields = np.zeros(len(ips), _FIELDS)
    fields["macs_high"], fields["macs_low"] = macs >> 32, macs & 0xFFFFFFFF
    fields["ips"], fields["ports"] = ips, ports
    fields["ether_type"], fields["protocol"] = _IPV4, TCP
    return fields.view("<u4").reshape(-1, 8)


def _rotated(words: np.ndarray, bits: int) -> np.ndarray:
    return (words << np.uint32(bits)) | (words >> np.uint32(32 - bits))


def flow_hashes(words: np.ndarray, basis: int, length: int = _FIELDS.itemsize) -> np.ndarray:
    """A flow's slot is its hash modulo the number of slots."""
    a = b = c = np.full(len(words), (0xDEADBEEF + length + basis) & 0xFFFFFFFF, np.uint32)
    for first in range(0, words.shape[1] - 2, 3):
        a, b, c = a + words[:, first], b + words[:, first + 1], c + words[:, first + 2]
        for bits in _MIX_ROTATIONS:  # each step is the one before, with the three names moved on
            a, b, c = b, c + b, (a - c) ^ _rotated(c, bits)
    a, b = a + words[:, -2], b + words[:, -1]
    for bits in _FINAL_ROTATIONS:
        a, b, c = b, (c ^ b) - _rotated(b, bits), a
    return b


def source_hashes(macs: Sequence[bytes], basis: int) -> np.ndarray:
    """Where the switches hash the source's MAC address alone."""
    return flow_hashes(
        np.frombuffer(b"".join(mac + bytes(2) for mac in macs), "<u4").reshape(-1, 2), basis, 6
    )
