"""Each limit of a verdict reaches the finding, the page and `comply`."""

import html
import random
from dataclasses import replace
from itertools import combinations

import pytest

from chargeseg import paths
from chargeseg.analysis import Analysis
from chargeseg.cli import comply
from chargeseg.coverage import Coverage, Envelope
from chargeseg.csvfiles import write_csv
from chargeseg.report.finding import Finding
from chargeseg.report.sentences import notes, written
from madeup_results import MadeUp

SEEDS = 6
LIMITS = ("some", "outages", "unrated", "rejected", "weak", "growth", "solar", "shedding", "constraints")


def statement(covered):
    return notes("coverage.statement", covered)


def test_no_field_of_the_record_goes_unsaid():
    base = Coverage(
        operators=5,
        hackable=3,
        rejected_rows=1,
        hours={"a": 1},
        constraints=True,
        nearest_loading=0.5,
        margin_used=0.5,
    )
    by_scenario = {"named_outages": ["Line 1"], "no_verdict": "no_rated_branch", "hours": 7, "outages": 7}
    for name, value in base:
        if name == "envelope":
            other = Envelope(load_mw=(1, 2))
        elif name in by_scenario:
            other = {"a": by_scenario[name]}
        elif isinstance(value, list | str):
            other = ["other"] if isinstance(value, list) else "other"
        else:
            other = not value if isinstance(value, bool) else value + 1
        assert statement(base.model_copy(update={name: other})) != statement(base), name


def test_no_field_of_an_envelope_goes_unsaid():
    base = Coverage(hours={"a": 1}, assumptions=["the share of charging capacity in use is 70%"])
    base.assumptions.append("under attack the total load stays the same")
    usual = {"load_mw": [1, 2]}
    others = {"load_mw": [1, 3], "growth": 2, "coincidence": [0, 1], "net_limit_mw": 5}
    others |= {"depends_on": ["storage"], "any_fleet": True}
    assert set(others) == set(Envelope.model_fields)
    said = statement(base.with_table(usual))
    assert "any dispatch that keeps to the table" in said[0] and "may change by any amount" in said[1]
    for name, value in others.items():
        assert statement(base.with_table(usual | {name: value})) != said, name


def limits_of(seed):
    """The first study has every limit. Any two limits come together, each alone, and not at all."""
    others = combinations(range(1, SEEDS), 2)
    return {limit for limit, seeds in zip(LIMITS, others, strict=False) if seed in (0, *seeds)}


def write_study(folder, seed, has):
    """Two lines from a plant at A to a town at B, and two spurs. Gives what must be said of a verdict."""
    rng, spur = random.Random(seed), "inf" if "unrated" in has else 90
    budget, operators, share = rng.randint(1, 2), rng.randint(4, 6), rng.randint(1, 4) * 10
    rows = [f"d{n}-{k},Firm {n},B,{100 + n}" for n in range(operators) for k in range(40)]
    rows += ["lost,Firm 0,B,n/a"] * ("rejected" in has) + ["tiny,Firm 0,B,0.05"] * ("weak" in has)
    files = {
        "grid/buses.csv": "name,v_nom\nA,100\nB,100\nC,100\nD,100",
        "grid/generators.csv": "name,bus,p_nom,marginal_cost\nG,A,500,10",
        "grid/lines.csv": f"name,bus0,bus1,x,s_nom\n1,A,B,9,99\n2,A,B,9,99\n3,B,C,9,90\n4,B,D,9,{spur}",
        "grid/loads.csv": f"name,bus,p_set\nL,B,{300 if 'shedding' in has else 50}",
        "chargers.csv": "\n".join(["device,operator,bus,power_kw", *rows]),
        "parks.csv": "device,operator,bus,power_kw\np,Firm 0,B,900",
        "mine.py": "def constrain(model):\n    model.add_constraints(model.variables['load_change'] <= 9)",
    }
    (folder / "grid").mkdir()
    for name, text in files.items():
        (folder / name).write_text(f"{text}\n", encoding="utf-8")
    charging = {"source": str(folder / "chargers.csv"), "coincidence": share / 100}
    charging |= {"hackable_operators": "all"}
    scenario, attack, fleets = {}, {"budgets": [budget], "v2g": 0, "overload_factor": 1.2}, {}
    said = [f"any {budget} ", "(1 hour", f"in use is {share}%", "cannot feed back", "are independent"]
    said += [f"of {operators} operators" if "some" in has else f"all {operators} operators"]
    park = {"source": str(folder / "parks.csv"), "use": -0.5, "highest": 0}
    for limit, block, settings, words in (
        ("some", charging, {"hackable_operators": 2}, []),
        ("outages", scenario, {"outages": ["Line 1", "Line 3"]}, ["1 single outage", "1 outage that would"]),
        ("unrated", {}, {}, ["1 branch with no rating"]),
        ("rejected", {}, {}, ["1 row is left out (1 of unknown power)"]),
        ("weak", {}, {}, ["the power in 1 row is implausibly low"]),
        ("growth", charging, {"growth": 1.5}, ["1.5 times that in the file", "size that its file gives"]),
        ("solar", fleets, {"solar": park}, ["operators of chargers and solar", "between -50% and 0%"]),
        ("shedding", scenario, {"shedding_cost": 3000}, ["assumed to fall evenly"]),
        ("constraints", attack, {"constraints": str(folder / "mine.py")}, []),
    ):
        if limit in has:
            block |= settings
            said += words
    study = {"grid": {"source": str(folder / "grid")}, "charging": charging, "fleets": fleets}
    defence = {"max_overloads": 0, "plans": {f"all-{budget}": ["rule"]}}
    return study | {"scenarios": {"base": scenario}, "attack": attack, "defence": defence}, said


def solved(folder, settings):
    """A folder of results in which all that a verdict's scope rests on is computed."""
    made, analysis = MadeUp(folder, **settings), Analysis("s", {"studies": {"s": settings}})
    (key,), fleets = paths.plans(made.study), made.study.all_fleets
    plan, stages = analysis.plan("rule", key.budget), analysis._stages
    plan.publish(folder / key.folder)
    made.write(paths.CHARGING_SOURCE, **stages.source)
    made.write(paths.threat("base", key.budget), **analysis.threat("base", key.budget))
    made.write(key.summary, **plan.summary)
    made.amend(paths.dispatch("base"), fleets_mw=dict.fromkeys(fleets, 0))
    tables = {paths.FLEET: analysis.fleet, paths.ROW_NOTES: analysis.notes, paths.DEVICES: stages.devices}
    for file, table in (tables | {key.devices: plan.devices}).items():
        write_csv(folder / file, table)
    return made.results, folder / key.folder


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(SEEDS))
def test_each_limit_reaches_the_finding_the_page_and_comply(tmp_path, capsys, rendered, seed):
    has = limits_of(seed)
    settings, said = write_study(tmp_path, seed, has)
    results, rule = solved(tmp_path / "s", settings)
    (own := tmp_path / "own.csv").write_text("device,bus,power_kw\nx,B,50\n", encoding="utf-8")
    fleet = ["--fleet", "charging"] * ("solar" in has)
    assert comply.main([str(rule), str(own), "--out", str(tmp_path / "out.csv"), *fleet]) == 0
    places = {"finding": " ".join(written("first_screen", Finding(results)).lines)}
    places["comply"] = capsys.readouterr().out
    places["page"] = html.unescape(rendered(replace(results, attack_details=False)))
    for place, text in places.items():
        assert [words for words in said if words not in text] == [], place
        # The rule holds without the constraints, and only the finding of these may name a branch.
        assert ("constraints in mine.py" in text) == ("constraints" in has and place != "comply")
        assert ("are covered: Line 1." in text) == ("outages" in has and place == "finding")
        assert ("1 branch with no rating" in text, "fall evenly" in text) == (
            "unrated" in has,
            "shedding" in has,
        )
