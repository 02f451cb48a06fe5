"""Places, names and borders for the maps."""
