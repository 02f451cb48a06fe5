"""A PyPSA network of one investment period, as a network of plain snapshots."""

import pypsa

from chargeseg.errors import InputError


def drop_period(network: pypsa.Network, source: str) -> None:
    """What is not built yet in the period, or is retired, becomes inactive."""
    period, *later = network.periods
    if later:
        raise InputError(
            f"{source}: has {len(network.periods)} investment periods, each with a grid of its own. "
            f"Export one, as in n.copy(investment_periods=[{later[-1]}])."
        )
    series = []
    for component in network.components:
        static = component.static
        if "build_year" in component.defaults.index:
            static["active"] &= (static.build_year <= period) & (period < static.build_year + static.lifetime)
        for attribute, values in component.dynamic.items():
            series.append((component.dynamic, attribute, values))
            component.dynamic[attribute] = values.iloc[:, :0]
    network.set_snapshots(network.snapshots.droplevel(0))
    for dynamic, attribute, values in series:
        dynamic[attribute] = values.set_axis(network.snapshots)
    network.meta["notes"].append(f"The investment period {period} is read, with what is in service in it.")
