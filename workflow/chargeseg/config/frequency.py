"""A study's `frequency`: the values of the one-bus model of the synchronous area."""

from typing import Self

from pydantic import Field, model_validator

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

    @model_validator(mode="after")
    def _check_sense(self) -> Self:
        """Most values that no system has come from a wrong unit."""
        inertia_s = self.kinetic_energy_mws / self.load_mw
        if not 0.05 <= inertia_s <= 100:
            raise ValueError(
                f"kinetic_energy_mws: is {inertia_s:.3g} s times load_mw, where real systems have about 2 to "
                "10 s. Give it in MWs, and the load in MW."
            )
        for key, is_sensible, wanted in (
            ("nominal_hz", 10 <= self.nominal_hz <= 500, "in Hz, such as 50 or 60"),
            ("damping_per_hz", self.damping_per_hz < 0.5, "a share below 0.5, such as 0.01 for 1% per Hz"),
            ("reserve_mw", self.reserve_mw <= self.load_mw, "at most load_mw"),
            ("full_at_hz", 0.01 <= self.full_at_hz <= 5, "a deviation of 0.01 to 5 Hz, such as 0.2"),
            ("ramp_s", 0.1 <= self.ramp_s <= 900, "from 0.1 to 900 seconds"),
            ("shedding_hz", 0.9 <= self.shedding_hz / self.nominal_hz < 1, "a little below nominal_hz"),
        ):
            if not is_sensible:
                raise ValueError(f"{key}: should be {wanted}; it is {getattr(self, key):g}.")
        return self


# docs/frequency.md says where each value comes from, and which are assumed.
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
