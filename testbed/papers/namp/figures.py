"""Figures 7 to 11 of the NAMP paper, on its network and with fast host links."""

from itertools import product

import numpy as np

from testbed.papers.namp.runs import FAST_HOSTS, PAPERS_HOSTS, PATTERNS, Setting, mean_reduction
from testbed.report import charts
from testbed.report.comparison_page import ratio_table
from testbed.report.page import Picture, Section, Table, with_interval
from testbed.sweep.statistics import geometric_interval, mean_interval

_HOSTS = {
    PAPERS_HOSTS: ("random", "host links random, as in the paper"),
    FAST_HOSTS: ("fast", "host links at 10 Gb/s"),
}


def _against_table_size(setting: Setting, hosts: str) -> Picture:
    runs, sizes = setting.runs(hosts, largest_table=False), setting.results.experiment["vary"]["table_size"]
    columns = {policy: (policy, "fgt_p80_s") for policy in setting.results.policies} | {
        "bound": ("namp", "bound_s")
    }
    series = {
        label: [
            geometric_interval(1e3 * runs[column][(runs.policy == policy) & (runs.table_size == size)])
            for size in sizes
        ]
        for label, (policy, column) in columns.items()
    }
    figure = charts.curves(series, [int(size) for size in sizes], "table entries", "FGT (ms)")
    return Picture(
        f"namp-7-k{setting.k}-{_HOSTS[hosts][0]}",
        figure,
        f"Figure 7, k={setting.k}: one-to-one; {_HOSTS[hosts][1]}.",
    )


def _fgt_distribution(setting: Setting, hosts: str) -> Picture:
    columns = {policy: setting.of_groups("fgt_s", policy, hosts) for policy in setting.results.policies}
    series = {policy: 1e3 * np.concatenate(by_seed) for policy, by_seed in columns.items() if by_seed}
    figure_number = 8 if setting.pattern == "all-to-all" else 9
    caption = f"Figure {figure_number}, k={setting.k}: {setting.pattern}; {_HOSTS[hosts][1]}."
    return Picture(
        f"namp-{figure_number}-k{setting.k}-{_HOSTS[hosts][0]}",
        charts.distribution(series, "FGT (ms)", "flow groups"),
        caption,
    )


def group_megabytes(setting: Setting) -> list[np.ndarray]:
    """Per seed."""
    return [each / 1e6 for each in setting.of_groups("bytes", "namp")]


def _summary(settings: list[Setting], hosts: str) -> Picture:
    series = {
        baseline: [
            mean_reduction([s for s in settings if s.pattern == pattern], baseline, hosts).value
            for pattern in PATTERNS
        ]
        for baseline in settings[0].baselines
    }
    figure = charts.bars(series, PATTERNS, "", "NAMP's cut in FGT (%)")
    return Picture(
        f"namp-11-{_HOSTS[hosts][0]}",
        figure,
        f"Figure 11: mean cut in 80th-percentile FGT against each baseline; {_HOSTS[hosts][1]}.",
    )


def _ranking(settings: list[Setting], hosts: str) -> Table:
    policies = [policy for policy in settings[0].results.policies if policy != "ecmp"]
    rows = [
        [
            s.pattern,
            s.k,
            *(with_interval(*geometric_interval(s.ratios("ecmp", hosts, policy))) for policy in policies),
        ]
        for s in settings
    ]
    return Table(
        ["traffic", "k", *policies],
        rows,
        f"80th-percentile FGT relative to ECMP, lower is better; {_HOSTS[hosts][1]}",
    )


def _joint(settings: list[Setting], hosts: str) -> Table:
    rows = []
    for s, policy in product(settings, ("joint", "joint,knows=flows")):
        runs = s.runs(hosts)
        if len(own := runs[runs.policy == policy]):
            against = (geometric_interval(s.ratios(other, hosts, policy)) for other in ("wcmp", "namp"))
            figures = (*against, mean_interval(own.last_end_s / own.bound_s))
            rows.append([s.pattern, s.k, policy, len(own), *(with_interval(*each, 2) for each in figures)])
    header = ["traffic", "k", "policy", "seeds", "FGT over WCMP's", "over NAMP's", "last end over the bound"]
    return Table(header, rows, f"Our joint; {_HOSTS[hosts][1]}", folded=True)


def sections(settings: list[Setting]) -> list[Section]:
    made = []
    for hosts, (_, words) in _HOSTS.items():
        if usable := [setting for setting in settings if len(setting.runs(hosts))]:
            pictures = [
                (_against_table_size if s.pattern == "one-to-one" else _fgt_distribution)(s, hosts)
                for s in usable
            ]
            pictures += [_summary(usable, hosts)] if {s.pattern for s in usable} == set(PATTERNS) else []
            made.append(
                Section(
                    words.capitalize().replace("gb/s", "Gb/s"),
                    tables=[_ranking(usable, hosts), _joint(usable, hosts)],
                    pictures=pictures,
                    level=3,
                )
            )
    on_real_tcp = [s for s in settings if s.results.comparison.assisted_ratio.notna().any()]
    made += [
        Section(f"Conclusions on {s.pattern}", tables=[ratio_table(s.results)], level=3) for s in on_real_tcp
    ]
    sizes = {
        f"k={s.k}": np.concatenate(found)
        for s in settings
        if s.pattern == "lognormal" and (found := group_megabytes(s))
    }
    if made and sizes:
        figure = charts.distribution(sizes, "group size (MB)", "flow groups")
        made[0].pictures.append(
            Picture("namp-10", figure, "Figure 10: the sizes of the lognormal flow groups.")
        )
    return made
