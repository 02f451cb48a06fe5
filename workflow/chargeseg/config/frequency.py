"""A study's `frequency`: the values of the one-bus model of the synchronous area."""

from pydantic import Field

from chargeseg.config.base import Settings


class FrequencySettings(Settings):
    nominal_hz: float = Field(gt=0)
    """The frequency before the attack."""
    kinetic_energy_mws: float = Field(gt=0)
    """The inertia: the energy in all rotating masses at the nominal frequency."""
    load_mw: float = Field(gt=0)
    """The load of the whole synchronous area."""
    damping_per_hz: float = Field(ge=0)
    """The share by which that load falls for each Hz that the frequency falls."""
    reserve_mw: float = Field(ge=0)
    """The frequency containment reserve, in each direction."""
    full_at_hz: float = Field(gt=0)
    """The deviation at which all of the reserve is called."""
    ramp_s: float = Field(gt=0)
    """The time that all of the reserve takes to come."""
    shedding_hz: float = Field(gt=0)
    """The frequency from which load is shed."""


SYSTEMS = {
    "continental_europe": FrequencySettings(
        nominal_hz=50,
        kinetic_energy_mws=750_000,
        load_mw=150_000,
        damping_per_hz=0.01,
        reserve_mw=3_000,
        full_at_hz=0.2,
        ramp_s=30,
        shedding_hz=49,
    )
}
