"""`testbed plan`: what a splitting policy would install, with no network."""

import math
from typing import Any

from controllers.group_scheduler import GroupScheduler, predicted_seconds
from controllers.policy import SplitPolicy
from inputs.errors import InputError
from testbed.scenario.case import Case


def plan_splits(case: Case) -> dict[str, Any]:
    """Groups arrive in their order, and none ends."""
    if case.app:
        raise InputError(
            f"{case.app.name} is an app, whose rules show only on a network; try `testbed shell`"
        )
    policy = case.new_policy()
    if not isinstance(policy, SplitPolicy):
        name = case.scenario.policy.partition(",")[0]
        raise InputError(
            f"{name} chooses a path for each flow as it starts, so it has no plan; try `run --engine model`"
        )
    scheduler = GroupScheduler(policy, case.scenario.table_size, case.groups)
    planned, name_of = scheduler.start_due(math.inf), case.topology.next_hop_name
    groups = [
        {
            "src_switch": group.src_switch,
            "dst_switch": group.dst_switch,
            "bytes": round(group.demand),
            "predicted_s": float(f"{predicted_seconds(policy.network, group, planned[group]):.12g}"),
            "splits": {
                switch: dict(zip(map(name_of, split.links), split.weights, strict=True))
                for switch, split in planned[group].items()
            },
        }
        for group in case.groups
    ]
    return {"entries": dict(scheduler.tables.used), "groups": groups}
