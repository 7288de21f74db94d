"""What a comparison comes to, in words: which policy to use, by how much it wins, and whether to trust it."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import NamedTuple

from testbed.engines.catalog import engine_named
from testbed.store.summary import METRICS, Metric
from testbed.sweep.pairing import Pairing
from testbed.sweep.results import Results, Variant
from testbed.sweep.statistics import (
    BETTER,
    EQUAL,
    INCONCLUSIVE,
    WORSE,
    Estimate,
    as_reduction,
    conclusions,
    geometric_interval,
)


class Standing(NamedTuple):
    """A policy against the baseline."""

    policy: str
    pairing: Pairing
    conclusion: str


@dataclass
class Answer:
    name: str  # of the varied keys' values, if there are any
    metric: Metric
    baseline: str
    standings: list[Standing]
    over_bound: dict[str, float]  # by policy, the last flow's end over the bound
    choice: str  # the first words of the sentence
    reason: str  # and the rest
    trust: str
    trusted: bool

    @property
    def sentence(self) -> str:
        return f"{self.choice}: {self.reason}."


def _listed(names: Iterable[str], one: str, several: str) -> list[str]:
    *first, last = list(names) or [""]
    return [f"{', '.join(first)} and {last} {several}" if first else f"{last} {one}"] if last else []


def _against(results: Results, variant: Variant, other: str) -> list[Standing]:
    policies = [policy for policy in results.policies if policy != other]
    pairings = [variant.pairing(results.primary, policy, other) for policy in policies]
    found = conclusions([pairing.leading for pairing in pairings], METRICS[results.primary].more_is_better)
    return list(map(Standing, policies, pairings, found))


def _with(standings: list[Standing], *wanted: str) -> list[str]:
    return [each.policy for each in standings if each.conclusion in wanted and len(each.pairing.real) > 1]


def _gain(ratio: Estimate, metric: Metric) -> str:
    value, low, high = (100 * (end - 1) for end in ratio) if metric.more_is_better else as_reduction(ratio)
    return f"{value:.0f}% [{low:.0f},\N{NO-BREAK SPACE}{high:.0f}]"


def _ties(standings: list[Standing]) -> list[str]:
    return [
        *_listed(_with(standings, EQUAL), "is within 5% of it", "are within 5% of it"),
        *_listed(_with(standings, INCONCLUSIVE), *["cannot be told apart from it"] * 2),
    ]


def _winner(standings: list[Standing]) -> Standing | None:
    winners = [each for each in standings if each.conclusion == BETTER]
    return max(winners, key=lambda each: abs(each.pairing.leading.value), default=None)


def _choice(results: Results, variant: Variant, standings: list[Standing]) -> tuple[str, list[str]]:
    metric, baseline = METRICS[results.primary], results.policies[0]
    if not standings:
        return "Nothing to compare", [f"{baseline} is the only policy"]
    untried = [each.policy for each in standings if len(each.pairing.real) < 2]
    if len(untried) == len(standings):
        one_seed = len(results.experiment["seeds"]) == 1
        return "No answer", ["one seed gives no interval; add --seeds" if one_seed else "too few usable runs"]
    unjudged = _listed(untried, "has too few usable runs", "have too few usable runs")
    if (best := _winner(standings)) is None:
        is_open = _with(standings, INCONCLUSIVE) or untried
        worse = _listed(
            _with(standings, WORSE), *(f"{verb} worse in {metric.label}" for verb in ("is", "are"))
        )
        choice = f"Nothing is shown to beat {baseline}" if is_open else f"Keep {baseline}"
        return choice, [*_ties(standings), *worse, *unjudged]
    verb = "raises" if metric.more_is_better else "cuts"
    gain = f"it {verb} {metric.label} by {_gain(best.pairing.leading.as_ratio(), metric)} against {baseline}"
    if best.pairing.is_assisted:
        gain += f" (model-assisted; plain {_gain(best.pairing.plain.as_ratio(), metric)})"
    rivals = [each for each in _against(results, variant, best.policy) if each.policy != baseline]
    rest = [*_ties(rivals), *_listed(_with(rivals, BETTER), *["may be better still"] * 2), *unjudged]
    return f"Use {best.policy}", [gain, *(rest or ["it beats all the others too"] * bool(rivals))]


def _trust(results: Results, variant: Variant) -> tuple[str, bool]:
    runs = results.runs
    for key, value in variant.values.items():
        runs = runs[runs[key] == value]
    good = int(((runs.status == "complete") & (runs.fidelity == "ok")).sum())
    engine = variant.values.get("engine") or results.experiment["scenario"]["engine"]
    seeds = len(results.experiment["seeds"])
    how = f"{seeds} seed{'s' * (seeds > 1)} of {engine_named(engine).measures}"
    if results.is_outdated:
        return f"Made by an earlier method, whose results depend on the scale; {how}.", False
    if good == len(runs):
        return f"All {good} runs are complete and ok; {how}.", True
    fate = "suspect ones are averaged in" if len(variant.runs) > good else "the rest are left out"
    return f"Only {good} of {len(runs)} runs are complete and ok, and {fate}; {how}.", False


def answers(results: Results) -> list[Answer]:
    found = []
    for variant in results.variants():
        runs, baseline = variant.runs, results.policies[0]
        standings = _against(results, variant, baseline)
        distances = (runs.last_end_s / runs.bound_s).dropna().groupby(runs.policy)
        choice, clauses = _choice(results, variant, standings)
        answer = Answer(
            ", ".join(f"{key}={value}" for key, value in variant.values.items()),
            METRICS[results.primary],
            baseline,
            standings,
            {policy: geometric_interval(values).value for policy, values in distances},
            choice,
            "; ".join(clauses),
            *_trust(results, variant),
        )
        found.append(answer)
    return found


def distance_from_bound(answer: Answer) -> str:
    """Of the policy that the answer names, and of the baseline."""
    winner = _winner(answer.standings)
    named = [winner.policy, answer.baseline] if winner else [answer.baseline]
    measured = [policy for policy in named if policy in answer.over_bound]
    if not measured:
        return ""
    first, *others = measured
    rest = "".join(f", {policy} at {answer.over_bound[policy]:.2f}" for policy in others)
    return f"{first} ends at {answer.over_bound[first]:.2f} times the bound{rest}."
