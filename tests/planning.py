"""Running a method on a made-up case as a study would, with every verdict."""

from types import SimpleNamespace

import pandas as pd

from cases import buses_of, equal_devices
from chargeseg.config.defence import DefenceSettings
from chargeseg.config.methods import method_named
from chargeseg.policies.methods import Context, Plan, run_method


def planned(case, threat_model, method, max_overloads=1, settings=None, **given):
    study = SimpleNamespace(
        defence=DefenceSettings(max_overloads=max_overloads, **settings or {}),
        start_of=lambda _, __, name: method_named(name).start_among([]),
    )
    stages = SimpleNamespace(
        study=study,
        threat_model=lambda *_: threat_model,
        devices=equal_devices(threat_model),
        buses=buses_of(case),
    )
    return run_method(Context.of(stages, "all", threat_model.budget, method, **given))


def start(summary):
    """A plan to start from, of which only the summary is known."""
    return Plan(summary, pd.DataFrame(), pd.DataFrame())
