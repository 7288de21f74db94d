"""SNDlib's demands, which are rates."""

from inputs.textfile import TextFile, some
from inputs.units import UNITS
from topos.files.sndlib import fit as fit
from topos.files.sndlib import parse
from traffic.files.draft import FlowDraft

KEYS = ("rate_unit", "both_ways", "duration")


def read(file: TextFile, draft: FlowDraft) -> None:
    problem = parse(file)
    unit = UNITS["rate"][problem.rate_unit(file, draft.options.rate_unit).casefold()]
    for file.line, a, b, amount, _ in problem.demands:
        for src, dst in [(a, b), (b, a)][: 1 + bool(draft.options.both_ways)]:
            draft.add(draft.host_at(src), draft.host_at(dst), rate=amount * unit)
    pairs = {(demand.a, demand.b) for demand in problem.demands}
    if draft.options.both_ways is None and not any((b, a) in pairs for a, b in pairs):
        file.note("each pair is listed once, and sends one way; both_ways=true makes the demands two-way")
    if problem.unused:
        file.note(f"ignored its {some(problem.unused)}, since the policy chooses the paths")
