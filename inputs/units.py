"""Rates (bit/s), sizes (bytes) and times (s): from text and back."""

import math
import re
from collections.abc import Callable, Mapping
from decimal import Decimal
from typing import NamedTuple

import numpy as np

from inputs.errors import InputError

MTU, FRAME_BYTES = 1500, 1514
IP_AND_TCP_BYTES = 52  # with timestamps

_PREFIXES = {"k": 1e3, "m": 1e6, "g": 1e9, "t": 1e12}
_SPELT = {"kilo": 1e3, "mega": 1e6, "giga": 1e9, "tera": 1e12}
_PER_SECOND = ("bps", "b/s", "bit", "bit/s", "bits/s", "bits/sec", "bitpersec")
_RATE_UNITS = {
    "": 1e6,
    **dict.fromkeys(_PER_SECOND, 1.0),
    **{prefix + tail: factor for prefix, factor in _PREFIXES.items() for tail in ("", *_PER_SECOND)},
}
_SIZE_UNITS = {
    **dict.fromkeys(("", "b", "byte", "bytes"), 1.0),
    **{prefix + tail: factor for prefix, factor in _PREFIXES.items() for tail in ("", "b", "byte", "bytes")},
    **{f"{prefix}bytes": factor for prefix, factor in _SPELT.items()},
    **{f"{prefix}ib": 1024.0 ** (power + 1) for power, prefix in enumerate(_PREFIXES)},
}
_TIME_UNITS = {
    **dict.fromkeys(("", "s", "sec", "secs", "seconds"), 1.0),
    **dict.fromkeys(("ms", "msec", "milliseconds"), 1e-3),
    **dict.fromkeys(("us", "μs", "usec", "microseconds"), 1e-6),
    **dict.fromkeys(("ns", "nsec", "nanoseconds"), 1e-9),
    "ps": 1e-12,
    "min": 60.0,
}
PACKETS = dict.fromkeys(("", "packets", "pkts"), 1.0)
_LOSS_UNITS = dict.fromkeys(("", "%", "percent", "pct"), 0.01)
UNITS = {
    "rate": _RATE_UNITS,
    "size": _SIZE_UNITS,
    "time": _TIME_UNITS,
    "packets": PACKETS,
    "loss": _LOSS_UNITS,
}
_QUANTITY = re.compile(r"([+-]?(?:\d+\.?\d*|\.\d+)(?:e[+-]?\d{1,3})?)\s*(\S*)", re.ASCII)


def _parse(value: object, units: Mapping[str, float], kind: str, examples: str) -> float:
    match = _QUANTITY.fullmatch(str(value)[:200].strip().casefold())
    if not match or match[2] not in units:
        raise InputError(f"{value!r} is not a {kind} (write, for example, {examples})")
    if units[match[2]] == 1:
        return float(match[1])
    # Decimal arithmetic keeps 1.1ms the same number however it is written.
    return float(Decimal(match[1]) * Decimal(str(units[match[2]])))


def parse_rate(value: object) -> float:
    if re.search(r"B(/s|ps)\s*$", str(value)):
        raise InputError(f"{value!r} reads as bytes per second; give rates in bits, as in 100M or 1Gbps")
    rate = _parse(value, _RATE_UNITS, "rate", "100M or 1Gbps")
    if not 1 <= rate <= 1e15:
        raise InputError(f"the rate {value!r} is outside 1bps to 1000T")
    return rate


def parse_size(value: object) -> float:
    size = _parse(value, _SIZE_UNITS, "size", "1MB or 64KiB")
    if re.search(r"[KMGT]i?b\s*$", str(value)):
        raise InputError(f"{value!r} may be bits or bytes; give sizes in bytes, as in 1MB")
    if not 1 <= size <= 1e15:
        raise InputError(f"the size {value!r} is outside 1 byte to 1000TB")
    return float(round(size))


def parse_time(value: object) -> float:
    time = _parse(value, _TIME_UNITS, "time", "5s or 2ms")
    if not 0 <= time <= 1e7:
        raise InputError(f"the time {value!r} is outside 0s to 10000000s")
    return abs(time)


def parse_duration(value: object) -> float:
    time = parse_time(value)
    if time < 1e-9:
        raise InputError(f"the duration {value!r} must be at least 1ns")
    return time


def parse_loss(value: object) -> float:
    """As a share. A bare number is a percentage, as in Mininet."""
    loss = _parse(value, _LOSS_UNITS, "loss", "0.1%")
    if not 0 <= loss <= 1:
        raise InputError(f"the loss {value!r} is outside 0% to 100%")
    return abs(loss)


def parse_count(value: object) -> float:
    if not re.fullmatch(r"0*[1-9][0-9]{0,8}(\.0{1,2})?", str(value).strip()):
        raise InputError(f"{value!r} is not a whole number from 1 to 999999999")
    return float(str(value))


def parse_packets(value: object) -> int:
    return int(parse_count(re.sub(r"(?i)\s*(packets|pkts)$", "", str(value))))


def parse_mtu(value: object) -> int:
    if not 576 <= (size := parse_size(value)) <= 16_000:
        raise InputError(f"the MTU {value!r} is outside 576 to 16000 bytes")
    return int(size)


def parse_whole(value: str) -> int:
    """A count or a node's number, from 0."""
    if not re.fullmatch(r"[0-9]{1,9}", value):
        raise InputError(f"{value[:60]!r} is not a whole number")
    return int(value)


def parse_amount(value: str) -> float:
    """A plain number, from 0, whose unit the format fixes."""
    if not (match := _QUANTITY.fullmatch(value[:200].lower())) or match[2] or not 0 <= float(value) < 1e21:
        raise InputError(f"{value[:60]!r} is not a number from 0 up")
    return float(value)


def _format(value: float, units: Mapping[str, float]) -> str:
    unit, factor = next((item for item in units.items() if value >= item[1]), list(units.items())[-1])
    return f"{(Decimal(repr(float(value))) / Decimal(str(factor))).normalize():f}{unit}"


def format_rate(rate: float) -> str:
    return _format(rate, {"G": 1e9, "M": 1e6, "K": 1e3, "bps": 1})


def format_size(size: float) -> str:
    return _format(size, {"GB": 1e9, "MB": 1e6, "KB": 1e3, "B": 1})


def format_time(time: float) -> str:
    return _format(time, {"s": 1, "ms": 1e-3, "us": 1e-6}) if time else "0s"


def format_loss(loss: float) -> str:
    return _format(loss, {"%": 0.01})


def significant(value: float, digits: int = 3) -> float:
    return round(value, digits - 1 - math.floor(math.log10(abs(value)))) if value else 0.0


class Range(NamedTuple):
    """`LOW..HIGH`, or one value as both ends."""

    low: float
    high: float

    @classmethod
    def parse(cls, value: object, parse_end: Callable[[object], float]) -> "Range":
        if isinstance(value, Range):
            return value
        low, dots, high = str(value).partition("..")
        ends = cls(parse_end(low), parse_end(high if dots else low))
        if ends.low > ends.high:
            raise InputError(f"the range {value!r} runs backwards; write LOW..HIGH")
        return ends

    def format(self, format_end: Callable[[float], str]) -> str:
        return "..".join(format_end(end) for end in dict.fromkeys(self))

    def draw(self, rng: np.random.Generator, count: int) -> np.ndarray:
        return rng.uniform(self.low, self.high, count)
