"""One module for each format of charger list."""
