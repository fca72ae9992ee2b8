"""Online control of energy storage networks."""
