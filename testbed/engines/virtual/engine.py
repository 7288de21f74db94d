from inputs.errors import RunError
from testbed.engines.engine import Readiness
from testbed.engines.sandbox.engine import SandboxEngine
from testbed.engines.sandbox.job import Job
from testbed.engines.sandbox.programs import missing_programs_problem
from testbed.engines.virtual.guest import boot_problem
from testbed.engines.virtual.kernel import build_problem, built_kernel, ensure_kernel
from testbed.engines.virtual.launcher import VirtualLauncher
from testbed.engines.watcher import Watcher


class Virtual(SandboxEngine):
    """The emulation on a virtual clock, inside User-Mode Linux. Needs x86-64."""

    measures = "Linux TCP on a virtual clock"

    def launch(self, job: Job, watcher: Watcher) -> VirtualLauncher:
        return VirtualLauncher(job, watcher)

    def readiness(self) -> Readiness:
        kernel = built_kernel()
        if problem := build_problem() or (kernel and boot_problem(kernel)) or missing_programs_problem():
            return Readiness(False, problem)
        return Readiness(True, f"{kernel} boots" if kernel else "its kernel will be built on first use")

    def build(self, watcher: Watcher) -> None:
        if problem := boot_problem(ensure_kernel(watcher)):
            raise RunError(f"--engine virtual cannot run here: {problem}")
