"""`--engine auto`: the virtual clock where it can run, and real time elsewhere."""

from testbed.scenario import Scenario
from testbed.watcher import Watcher
from topos.errors import RunError


def _virtual_obstacle(watcher: Watcher) -> str | None:
    from testbed.virtual.guest import boot_problem
    from testbed.virtual.kernel import build_problem, ensure_kernel

    try:
        return build_problem() or boot_problem(ensure_kernel(watcher))
    except RunError as error:
        return str(error)


def settle_engine(scenario: Scenario, watcher: Watcher) -> Scenario:
    if scenario.engine != "auto":
        return scenario
    if obstacle := _virtual_obstacle(watcher):
        watcher.say(f"engine auto: emulation, in real time, since the virtual clock cannot run: {obstacle}")
        return scenario.changed(engine="emulation")
    watcher.say("engine auto: virtual, since its kernel boots here and the machine's load cannot disturb it")
    return scenario.changed(engine="virtual")
