"""The offline phase: all that is settled before the first period."""

from dataclasses import dataclass

from gridshift.agents.policies import Lyapunov, Policy, greedy
from gridshift.coordinator.settings import Settings
from gridshift.model.errors import bad_input
from gridshift.model.scale import Scale, scale_of
from gridshift.model.system import System
from gridshift.solvers.tuning import Tuning, tune

POLICIES = ("lyapunov", "greedy", "none")


@dataclass(frozen=True, eq=False)
class Plan:
    """The system to control, and the policy made ready for it."""

    system: System
    scale: Scale
    policy: Policy
    tuning: Tuning | None  # for a policy with a bound


def plan(system: System, settings: Settings) -> Plan:
    """Tune the policy. Under `none`, the storage is taken out of the system."""
    if settings.policy not in POLICIES:
        remedy = f"Use one of {', '.join(POLICIES)}"
        raise bad_input("control.policy", f"{settings.policy!r} is not a policy", remedy)
    if settings.policy == "none":
        system = system.without_storage()
    scale = scale_of(system)
    if settings.policy in ("greedy", "none"):
        return Plan(system, scale, greedy(system, scale), None)
    tuning = tune(system.sites, settings.weights, scale)
    return Plan(system, scale, Lyapunov(tuning.gamma, tuning.weight), tuning)
