"""What each period would have cost with no storage."""

from gridshift.coordinator.loop import Coordinator
from gridshift.coordinator.offline import plan
from gridshift.coordinator.settings import Settings
from gridshift.coordinator.state import State
from gridshift.model.system import System


class NoStorage:
    """A second, private run in this process. It is bookkeeping, and no part of the control."""

    def __init__(self, system: System, state: State | None = None) -> None:
        settings = Settings(policy="none", check_every=0, tol=1e-7)
        self._coordinator = Coordinator(plan(system, settings), settings, state=state).__enter__()

    @property
    def state(self) -> State:
        """What it needs to go on."""
        return self._coordinator.state

    def cost(self, period: int) -> float:
        """Return the cost of the next period, which must be `period`."""
        done = self._coordinator.step()
        assert done.index == period
        return done.decision.cost
