import numpy as np
import pytest
from scipy import stats

from testbed.sweep.statistics import Mean, conclusions, model_assisted


def log_ratio(ratio, margin):
    return Mean(np.log(ratio), margin / stats.t.ppf(0.975, 9), 9)


@pytest.mark.parametrize(
    ("ratio", "margin", "if_less_is_better", "if_more_is"),
    [
        (0.7, 0.1, "better", "worse"),
        (1.2, 0.1, "worse", "better"),
        (1.02, 0.01, "equal", "equal"),
        (1.02, 0.04, "inconclusive", "inconclusive"),
        (0.7, np.nan, "inconclusive", "inconclusive"),
    ],
)
def test_a_conclusion_follows_the_interval(ratio, margin, if_less_is_better, if_more_is):
    found = [conclusions([log_ratio(ratio, margin)], more)[0] for more in (False, True)]
    assert found == [if_less_is_better, if_more_is]


def test_among_eight_like_policies_a_false_winner_is_as_rare_as_with_one():
    samples = np.random.default_rng(1).normal(0, 0.3, (1500, 8, 6))
    wrong = [bool({"better", "worse"} & set(conclusions([*map(Mean.of, each)], False))) for each in samples]
    assert 0.03 < np.mean(wrong) < 0.065


@pytest.mark.parametrize(("model_noise", "narrower"), [(0.04, True), (0.5, False)])
def test_a_biased_model_keeps_the_coverage_and_narrows_the_interval_if_it_tracks(model_noise, narrower):
    rng, covered, widths = np.random.default_rng(1), [], []
    for _ in range(1000):
        real = rng.normal(-0.4, 0.18, 200)
        model = real + rng.normal(0.3, model_noise, len(real))
        assisted = model_assisted((real - model)[:6], model)
        covered.append(abs(assisted.value + 0.4) <= assisted.margin)
        widths.append(assisted.margin / Mean.of(real[:6]).margin)
    assert 0.93 < np.mean(covered) < 0.97
    assert (np.median(widths) < 0.5) == narrower


def test_adding_two_means_is_welchs_test():
    a, b = np.random.default_rng(1).normal(0, 1, (2, 7)) * [[1], [3]]
    expected = stats.ttest_ind(a, -b, equal_var=False).confidence_interval()
    assert Mean.of(a).plus(Mean.of(b)).interval()[1:] == pytest.approx(expected)
