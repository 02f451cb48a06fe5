"""Case files: a module for each format gives the same tables, which become a PyPSA network."""
