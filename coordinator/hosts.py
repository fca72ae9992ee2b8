"""Where the agents run: in this process, or as Ray actors."""

import pickle
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import Any, Protocol

from gridshift.agents.actor import BusActor
from gridshift.agents.group import BusGroup, Charter
from gridshift.coordinator.cluster import ray_cluster
from gridshift.model.errors import GridshiftError


class Hosts(Protocol):
    def call(self, method: str, arguments: Mapping[int, tuple[Any, ...]]) -> list[Any]:
        """Have some agents `serve` a call at once; reply in the order asked."""


class InProcess:
    """Agents as plain objects."""

    def __init__(self, charters: Sequence[Charter]) -> None:
        self._groups = [BusGroup(charter) for charter in charters]

    def call(self, method: str, arguments: Mapping[int, tuple[Any, ...]]) -> list[Any]:
        return [self._groups[agent].serve(method, each) for agent, each in arguments.items()]


class OnRay:
    """One Ray actor per agent."""

    def __init__(self, actors: Sequence[Any]) -> None:
        self.actors = actors

    def call(self, method: str, arguments: Mapping[int, tuple[Any, ...]]) -> list[Any]:
        import ray

        pending = [
            self.actors[agent].call.remote(pickle.dumps((method, each)))
            for agent, each in arguments.items()
        ]
        try:
            replies = [pickle.loads(message) for message in ray.get(pending)]
        except ray.exceptions.RayActorError as error:
            raise GridshiftError(f"A bus actor died: {str(error).splitlines()[0]}") from error
        for reply in replies:
            if isinstance(reply, GridshiftError):
                raise reply
        return replies


@contextmanager
def on_ray(charters: Sequence[Charter]) -> Iterator[OnRay]:
    """Start the actors, and Ray if need be; end them after the block."""
    with ray_cluster():
        import ray

        # Actors mostly wait, so none reserves a CPU. Nobody reads their task events.
        remote = ray.remote(BusActor).options(num_cpus=0, enable_task_events=False)
        actors: list[Any] = [remote.remote(charter) for charter in charters]
        try:
            ray.get([actor.__ray_ready__.remote() for actor in actors])
            yield OnRay(actors)
        finally:
            for actor in actors:
                ray.kill(actor)
