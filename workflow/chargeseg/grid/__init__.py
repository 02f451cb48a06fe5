"""From a network and its chargers to the operating point that is attacked."""
