"""From a grid file to a checked PyPSA network."""
