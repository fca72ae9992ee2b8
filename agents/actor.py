"""The Ray actor round a group of buses."""

import pickle

from gridshift.agents.group import BusGroup, Charter
from gridshift.model.errors import GridshiftError


class BusActor:
    """Calls travel as bytes, which Ray passes on several times faster than arrays."""

    def __init__(self, charter: Charter) -> None:
        self._group = BusGroup(charter)

    def call(self, message: bytes) -> bytes:
        """Run one method of the group. An error meant for the user goes back as the reply."""
        try:
            return pickle.dumps(self._group.serve(*pickle.loads(message)))
        except GridshiftError as error:
            return pickle.dumps(error)
