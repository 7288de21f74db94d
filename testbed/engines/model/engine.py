from testbed.engines.engine import Engine
from testbed.engines.model.simulation import run_model
from testbed.engines.outcome import Outcome
from testbed.engines.watcher import Watcher
from testbed.scenario.case import Case


class Model(Engine):
    """Max-min fair flows. Runs anywhere."""

    measures = "the flow model, without TCP"

    def run(self, case: Case, watcher: Watcher) -> Outcome:
        return run_model(case, lambda share: watcher.progress("modelling", share))
