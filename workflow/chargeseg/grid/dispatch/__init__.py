"""The dispatch of a scenario."""
