"""From a register or any table of devices to one table. A module for each format."""
