"""The frequency after a sudden step of load, with the whole synchronous area taken as one bus.

With y the deviation in Hz, E the kinetic energy, f0 the nominal frequency and p the reserve that has come:

    (2 E / f0) dy/dt = p - step - damping * load * y
    p follows -reserve * clip(y / full_at, -1, 1), and moves by at most reserve / ramp_s in a second

This is an indicator. It has no oscillations between regions, no protection and no load shedding.
"""

from functools import lru_cache
from typing import Any

import numpy as np

from chargeseg.config.frequency import FrequencySettings
from chargeseg.errors import SolverError
from chargeseg.model.fleet import Floats

# An integrator needs a continuous slope, so the reserve follows its call with this small lag.
_LAG_S = 0.01
_SAMPLES = 1201


def indicators(settings: FrequencySettings, step_mw: float) -> dict[str, Any]:
    """The field `frequency` of a result. The step can go either way, and the model is symmetric."""
    nominal_hz, note = settings.nominal_hz, None
    drop_hz = max(-_deviation(settings, step_mw)[1].min(), _lasting_drop_hz(settings, step_mw))
    if step_mw > settings.load_mw:
        note = "The step is larger than the whole area's load, so the model means nothing. Check its load_mw."
    elif drop_hz >= nominal_hz:
        note = "Reserve and damping cannot balance this step, so the frequency collapses."
    elif nominal_hz - drop_hz < settings.shedding_hz:
        note = f"Load would be shed from {settings.shedding_hz:g} Hz, which the model leaves out."
    drop_hz = min(float(drop_hz), nominal_hz)
    return {
        "lowest_hz": round(nominal_hz - drop_hz, 4),
        "highest_hz": round(nominal_hz + drop_hz, 4),
        "rocof_hz_per_s": step_mw * nominal_hz / (2 * settings.kinetic_energy_mws),
        "note": note,
    }


def trajectory(settings: FrequencySettings, step_mw: float) -> tuple[Floats, Floats]:
    """Times in seconds, and the frequency in Hz, after the load has risen by `step_mw` at time 0."""
    time_s, deviation_hz = _deviation(settings, step_mw)
    return time_s.copy(), np.maximum(settings.nominal_hz + deviation_hz, 0)


def _lasting_drop_hz(settings: FrequencySettings, step_mw: float) -> float:
    """The steady state, which a heavy system may approach only after the time that is integrated."""
    damping_mw_per_hz = settings.damping_per_hz * settings.load_mw
    if step_mw > settings.reserve_mw + damping_mw_per_hz * settings.full_at_hz:
        return (step_mw - settings.reserve_mw) / damping_mw_per_hz if damping_mw_per_hz else np.inf
    return step_mw and step_mw / (damping_mw_per_hz + settings.reserve_mw / settings.full_at_hz)


@lru_cache(maxsize=256)
def _deviation(settings: FrequencySettings, step_mw: float) -> tuple[Floats, Floats]:
    from scipy.integrate import solve_ivp  # It is slow to load, and most studies never need it.

    inertia_mws_per_hz = 2 * settings.kinetic_energy_mws / settings.nominal_hz

    def slopes(_: float, state: Floats) -> tuple[float, float]:
        """The state is the deviation in Hz, and the share of the reserve that has come."""
        deviation_hz, share = state
        relief_mw = share * settings.reserve_mw - settings.damping_per_hz * settings.load_mw * deviation_hz
        called = min(max(-deviation_hz / settings.full_at_hz, -1), 1)
        ramp = min(max((called - share) / _LAG_S, -1 / settings.ramp_s), 1 / settings.ramp_s)
        return (relief_mw - step_mw) / inertia_mws_per_hz, ramp

    end_s = max(4 * settings.ramp_s, 60)
    solution = solve_ivp(slopes, (0, end_s), [0, 0], "LSODA", dense_output=True, rtol=1e-7, atol=1e-9)
    if not solution.success:
        raise SolverError(f"The frequency model cannot be integrated ({solution.message}) Check `frequency`.")
    # The integrator's own steps resolve a dip that is shorter than the even samples.
    time_s = np.union1d(np.linspace(0, end_s, _SAMPLES), solution.t)
    return time_s, solution.sol(time_s)[0]
