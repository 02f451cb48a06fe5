"""A valid config with one random typo means the same, or is refused at the place of the typo."""

import random
import re

import pytest

from chargeseg.config.loading import load_layers
from chargeseg.config.reading import parse_layer
from chargeseg.errors import InputError

VALID = """\
solver: {time_limit_s: 60.5, threads: 2}
studies:
  rts24: null
  germany:
    grid:
      ratings_mw: {Line 316: 1800.5, Line 527: null}
    scenarios:
      LLNP: null
      HLLR: {load_scale: 1.7}
  town:
    grid:
      source: town.m
    charging:
      source: stations.csv
      hackable_operators: 3
      coincidence: 0.3
      aliases: {North: [A, B]}
    scenarios:
      evening: {}
      noon: {load_scale: 0.9, rating_scale: 0.8}
      night:
        load_scale: 0.5
    attack: {budgets: [1, 2], activation: 0.8, v2g: 0, net_limit_mw: 10, overload_factor: 1.02}
    defence:
      max_overloads: 0
      keep_sites_together: true
      plans:
        all-2: [best, best_cap]
    sweeps: {growth: [1.5, 2], coincidence: [0.2, 0.4]}
"""
# A new name is the user's to choose, so a typo in one cannot be seen.
NEW_NAMES = r"town|evening|noon|night|North|HLLR|Line 316"
KEY = rf"(?<![\w-])(?!(?:{NEW_NAMES}):)[A-Za-z][\w-]*(?=:)"


def misspelt(word, rng):
    at = rng.randrange(len(word))
    return rng.choice([word[:at] + word[at + 1 :], word[:at] + word[at] + word[at:], word.swapcase()])


TYPOS = {
    "decimal comma": (r"(?<=\d)\.(?=\d)", lambda found, rng: ","),
    "lost comma": (r"(?<!\[A),(?= )", lambda found, rng: ""),
    "missing space": (r"(?<=[:,]) ", lambda found, rng: ""),
    "lost colon": (r":", lambda found, rng: rng.choice(["", ";", " ="])),
    "lost value": (r"(?<=: )(?!null)(\[[^]]*\]|\{[^}]*\}|[\w.]+)", lambda found, rng: ""),
    "lost bracket": (r"[][{}]", lambda found, rng: ""),
    "misspelt key": (KEY, misspelt),
    "repeated line": (r"(?m)^.+\n", lambda found, rng: found * 2),
    "repeated key": (r"(?<=[{,] )\w+: [\d.]+|(?<=\{)\w+: [\d.]+", lambda found, rng: f"{found}, {found}1"),
    "tab": (r"(?m)^  ", lambda found, rng: "\t"),
}


def config_of(text):
    return load_layers([parse_layer(text, "mine.yaml")]).config


@pytest.mark.parametrize("typo", TYPOS)
def test_a_typo_changes_nothing_or_is_refused_at_its_line(typo):
    meant, rng = config_of(VALID), random.Random(typo)
    pattern, mistype = TYPOS[typo]
    places = list(re.finditer(pattern, VALID))
    refusals = 0
    for place in rng.sample(places, min(len(places), 25)):
        text = VALID[: place.start()] + mistype(place[0], rng) + VALID[place.end() :]
        line = VALID.count("\n", 0, place.start()) + 1
        try:
            assert config_of(text) == meant, text
        except InputError as error:
            refusals += 1
            named = {int(number) for number in re.findall(r"line (\d+)", str(error))}
            assert "mine.yaml" in str(error) and line in named, f"{text}\n{error}"
    assert refusals
