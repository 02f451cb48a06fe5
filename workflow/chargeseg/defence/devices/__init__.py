"""Plans for whole devices."""
