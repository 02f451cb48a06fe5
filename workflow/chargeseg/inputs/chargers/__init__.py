"""From a register or a station table to one table of devices."""
