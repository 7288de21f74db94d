"""Sizes past which input is refused before it can exhaust the machine."""

from inputs.errors import InputError

FILE_BYTES = 256_000_000
GRAPH_FILE_BYTES = 32_000_000
WORKBOOK_BYTES = 32_000_000  # unpacked
LINES = 20_000_000
LINE_LETTERS = 32_000_000
NODES = 20_000
LINKS = 200_000
FLOWS = 5_000_000
POLICY_ROUNDS = 1_000_000
RUNS = 100_000
TABLE_ENTRIES = 65_536  # the most slots that Open vSwitch's multipath action hashes into


def check_limit(count: float, limit: int, what: str) -> None:
    if count > limit:
        shown = f"{count:,.0f}" if count < 1e15 else "far too many"
        raise InputError(f"{shown} {what}: the limit is {limit:,}")
