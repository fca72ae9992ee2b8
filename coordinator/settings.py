"""How a run is to be carried out."""

from dataclasses import dataclass

SOLVERS = ("admm", "admm-plain", "central")


@dataclass(frozen=True)
class Settings:
    """The options of a run, already checked."""

    policy: str = "lyapunov"
    weights: str = "shared"
    solver: str = "admm"
    actors: int = 0  # 0 keeps every bus in this process
    nodes: int = 1  # of the cluster to start
    address: str | None = None  # of a cluster to join instead
    tol: float = 1e-6
    max_iterations: int = 5000
    penalty: float = 1.0  # of admm-plain, as a multiple of the typical price over power
    check_every: int = 1  # 0 for never
    reference: str = "clarabel"
