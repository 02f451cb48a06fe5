"""A weaker adversary, for `attack.constraints`. See feeder-limits.yaml."""

import linopy


def constrain(model: linopy.Model) -> None:
    change = model.variables["load_change"]  # MW, by `bus`
    hacked = model.variables["hacked"]  # 0 or 1, by `segment`, with the coordinate `operator`

    # A protection relay trips if the load at any bus rises by more than this.
    model.add_constraints(change <= 13, name="feeder_limit")
    # An operator notices the first break-in, and locks the attacker out of its other segments.
    model.add_constraints(hacked.groupby("operator").sum() <= 1, name="one_segment_each")
