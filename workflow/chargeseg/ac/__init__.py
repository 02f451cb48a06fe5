"""Replaying attacks in an AC power flow, as a check on the DC model."""
