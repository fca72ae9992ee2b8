"""Frozen data: storage, costs, the network, observations and errors. Private."""
