"""Worst-case grid overloads from hacked EV chargers, and the fewest segments that prevent them."""
