"""Where the agents run: in this process, or as Ray actors."""

import pickle
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import Any, Protocol

from gridshift.agents.actor import BusActor
from gridshift.agents.group import BusGroup, Charter
from gridshift.coordinator.capacity import local_room, require_room
from gridshift.coordinator.cluster import ONE_THREAD, ray_cluster, ray_is_up
from gridshift.coordinator.nodes import Agent, Cluster, on_node
from gridshift.coordinator.placement import spread
from gridshift.model.errors import GridshiftError


class Hosts(Protocol):
    def call(self, method: str, arguments: Mapping[int, tuple[Any, ...]]) -> list[Any]:
        """Have some agents `serve` a call at once; reply in the order asked."""

    def agents(self) -> list[Agent]:
        """Ask each actor where it runs."""


class InProcess:
    """Agents as plain objects."""

    def __init__(self, charters: Sequence[Charter]) -> None:
        self._groups = [BusGroup(charter) for charter in charters]

    def call(self, method: str, arguments: Mapping[int, tuple[Any, ...]]) -> list[Any]:
        return [self._groups[agent].serve(method, each) for agent, each in arguments.items()]

    def agents(self) -> list[Agent]:
        return []


class OnRay:
    """One Ray actor per agent."""

    def __init__(self, actors: Sequence[Any]) -> None:
        self.actors = actors

    def call(self, method: str, arguments: Mapping[int, tuple[Any, ...]]) -> list[Any]:
        pending = [
            self.actors[agent].call.remote(pickle.dumps((method, each)))
            for agent, each in arguments.items()
        ]
        replies = [pickle.loads(message) for message in _answers(pending)]
        for reply in replies:
            if isinstance(reply, GridshiftError):
                raise reply
        return replies

    def agents(self) -> list[Agent]:
        pending = [actor.whereabouts.remote() for actor in self.actors]
        return [Agent(*answer) for answer in _answers(pending)]


@contextmanager
def on_ray(
    charters: Sequence[Charter], nodes: int = 1, address: str | None = None
) -> Iterator[OnRay]:
    """Start the actors, and Ray if need be; end them after the block."""
    if address is None and not ray_is_up():
        require_room(len(charters), local_room(nodes))
    with ray_cluster(nodes, address) as cluster:
        import ray

        require_room(len(charters), cluster.room)
        actors: dict[int, Any] = {}
        try:
            _start(charters, cluster, actors)
            hosts = OnRay([actors[agent] for agent in range(len(charters))])
            cluster.placed = hosts.agents()
            yield hosts
        finally:
            for actor in actors.values():
                ray.kill(actor)


def _start(charters: Sequence[Charter], cluster: Cluster, actors: dict[int, Any]) -> None:
    """Fill `actors`, a few at a time: Ray gives up on a process that is slow to start."""
    import ray

    nodes, remote = cluster.live_nodes(), ray.remote(BusActor)
    homes = spread(len(charters), len(nodes))
    threads = {} if cluster.own else {"runtime_env": {"env_vars": ONE_THREAD}}
    at_once = 2 * max(sum(node.cpus for node in nodes), 1)
    starting: list[Any] = []
    # The nodes take turns, so that all of them are at work.
    for agent in sorted(range(len(homes)), key=lambda agent: agent - homes.index(homes[agent])):
        if len(starting) >= at_once:
            started, starting = ray.wait(starting)
            _answers(started)
        options = on_node(nodes[homes[agent]], soft=True) | threads
        actors[agent] = remote.options(**options).remote(charters[agent])
        starting.append(actors[agent].__ray_ready__.remote())
    _answers(starting)


def _answers(pending: list[Any]) -> list[Any]:
    import ray

    try:
        return list(ray.get(pending))
    except (ray.exceptions.RayActorError, ray.exceptions.RuntimeEnvSetupError) as error:
        raise GridshiftError(f"A bus actor died: {str(error).splitlines()[0]}") from error
