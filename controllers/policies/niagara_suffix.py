"""Niagara's own rules: wildcard suffixes of the flow hash, each moving 2^-k of the traffic between ports."""

from functools import lru_cache

from controllers.policies.ideal_weights import Ideal
from controllers.splits import Split, SuffixRule

BITS = 16
_SLOTS = 1 << BITS
_GOOD_ENOUGH = 1e-4


@lru_cache(maxsize=40_000)
def _sequence(ideal: Ideal) -> list[tuple[SuffixRule, tuple[int, ...], float]]:
    """Each rule in turn (its link is a port's index), with the slots per port and the imbalance after it."""
    target = [weight / sum(ideal) * _SLOTS for weight in ideal]
    heaviest = ideal.index(max(ideal))
    slots = [_SLOTS * (port == heaviest) for port in range(len(ideal))]
    blocks: list[list[tuple[int, int]]] = [[] for _ in ideal]  # the (bits, value) suffixes that a port holds
    blocks[heaviest].append((0, 0))
    rule = SuffixRule(0, 0, heaviest)
    sequence = []
    while True:
        surplus = [have - want for have, want in zip(slots, target, strict=True)]
        imbalance = sum(value for value in surplus if value > 0) / _SLOTS
        sequence.append((rule, tuple(slots), imbalance))
        giver, taker = surplus.index(max(surplus)), surplus.index(min(surplus))
        over, under = surplus[giver], -surplus[taker]
        # The new suffix must be longer than the one that it is carved from, or it would only replace it.
        gains = {
            bits: over + under - abs(over - (_SLOTS >> bits)) - abs(under - (_SLOTS >> bits))
            for bits in range(min(blocks[giver])[0] + 1, BITS + 1)
        }
        bits = max(gains, key=lambda bits: round(gains[bits], 6), default=0)
        if imbalance < _GOOD_ENOUGH or gains.get(bits, 0) < 1e-6:
            return sequence
        outer, value = max(block for block in blocks[giver] if block[0] < bits)
        blocks[giver].remove((outer, value))
        blocks[giver] += [(length + 1, value | 1 << length) for length in range(outer, bits)]
        blocks[taker].append((bits, value))
        slots[giver] -= _SLOTS >> bits
        slots[taker] += _SLOTS >> bits
        rule = SuffixRule(value, bits, taker)


def suffix_curve(ideal: Ideal) -> list[tuple[int, float]]:
    return [(index + 1, imbalance) for index, (_, _, imbalance) in enumerate(_sequence(ideal))]


def suffix_split(links: tuple[int, ...], ideal: Ideal, rules: int) -> Split:
    steps = _sequence(ideal)[:rules]
    unused_bits = BITS - max(rule.bits for rule, _, _ in steps)
    weights = tuple(slots >> unused_bits for slots in steps[-1][1])
    return Split(links, weights, tuple(rule._replace(link=links[rule.link]) for rule, _, _ in steps))
