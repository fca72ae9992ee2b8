"""A bus: its state, its cost and its policy. Private."""
