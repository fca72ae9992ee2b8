"""Fixtures shared by all tests."""

from collections.abc import Iterator

import pytest

from gridshift.coordinator.cluster import ray_cluster


@pytest.fixture(scope="module")
def ray_up() -> Iterator[None]:
    """One Ray cluster for all of a module's tests."""
    with ray_cluster():
        yield
