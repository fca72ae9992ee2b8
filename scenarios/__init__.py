"""Scenario files, readers and generators. Private."""
