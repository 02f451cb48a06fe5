"""A mistake in a config file is refused with its line, and what was meant is read."""

import json
import re
from pathlib import Path

import pytest
import yaml

from chargeseg.bundle import ROOT
from chargeseg.config.arguments import split_arguments
from chargeseg.config.loading import config_for, load_layers
from chargeseg.config.study import Config
from chargeseg.errors import InputError

TOWN = """\
studies:
  rts24: null
  germany: null
  town:
    title: Our town
    grid:
      source: town.m
    charging:
      source: stations.csv
      coincidence: 0.3
    scenarios:
      evening: {}
      noon: {load_scale: 0.9}
    attack: {budgets: [1, 2], activation: 0.8, net_limit_mw: 10}
    sweeps: {growth: [1.5, 2]}
"""


@pytest.fixture(autouse=True)
def in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def loaded(*texts, arguments=()):
    names = [f"{letter}.yaml" for letter, _ in zip("abc", texts, strict=False)]
    for name, text in zip(names, texts, strict=True):
        Path(name).write_bytes(text if isinstance(text, bytes) else text.encode())
    flags = [word for name in names for word in ("--configfile", name)]
    result = load_layers(split_arguments([*flags, *arguments])[0].or_project().layers())
    assert Config.model_validate(result.raw) == result.config
    return result.config


@pytest.mark.parametrize(
    ("old", "new", "line", "cause"),
    [
        ("0.8", "0,8", 14, "decimal point"),
        ("0.3", "0,3", 10, "decimal point"),
        ("1.5", "1,5", 15, "reads as two numbers"),
        ("mw: 10", "mw: 10 MW", 14, "unit"),
        ("mw: 10", "mw:10", 14, "'net_limit_mw: 10'"),
        ("mw: 10", "mw = 10", 14, "'net_limit_mw: 10'"),
        ("mw: 10", "mw: ", 14, "has no value"),
        ("net_limit_mw: 10", "net_limit: null", 14, "Did you mean 'net_limit_mw'?"),
        (" 0.3", "", 10, "has no value"),
        (" 0.3", "\n        # default: 0.7", 10, "has no value"),
        ("0.3", "0.3\n      aliases:\n        hackable_operators: [A]", 12, "indentation"),
        ("evening: {}", "evening: {<<: {growth: 2}, <<: {growth: 1}}", 12, "'growth' again"),
        (" 0.3", "0.3", 10, "a colon and a space"),
        ("evening: {}", "evening:", 12, "'evening: {}'"),
        ("germany", "Germany", 3, "Did you mean 'germany'?"),
        ("germany: null", "germany: None", 3, "write null"),
        ("noon", "Evening", 13, "only in case"),
        ("    sweeps", "    attack: {}\n    sweeps", 15, "twice, here and on line 14"),
        ("0.9}", "0.9, load_scale: 1}", 13, "twice"),
        ("noon", "evening", 13, "twice"),
        ("      coincidence", "\tcoincidence", 10, "tab"),
        ("grid:\n", "grid:\xa0\n", 6, "special space"),
        ("      coincidence", "    coincidence", 10, "belongs under charging"),
        ("      coincidence", "       coincidence", 10, "indentation"),
        ("town.m", r'"C:\Users\me\town.m"', 7, "backslash"),
        ("town.m", r'"C:\temp\new.m"', 7, "backslash"),
        ("town.m", r'"data\town.m"', 7, "backslash"),
        ("Our town", '"Our town', 5, "not closed"),
        ("Our town", "Our \0town", 5, "control character"),
        ("[1, 2]", "[1, 2", 14, "bracket"),
        ("[1, 2]", "2", 14, "A list is written [2]"),
        ("[1, 2]", "\n      [1,\n      -2]", 16, "budgets.1"),
        ("    sweeps", "---\n    sweeps", 15, "second document"),
        ("    sweeps:", "    defence: {plans: {non-2: [best]}}\n    sweeps:", 15, "Did you mean 'noon'?"),
        ("      source: town.m", "      snapshot: now", 6, "grid.source: this key is required"),
        ("title: Our town", "extends: germny", 5, "Did you mean 'germany'?"),
        ("title: Our town", "title: *name", 5, "not valid YAML"),
    ],
)
def test_a_mistake_is_refused_with_its_line(old, new, line, cause):
    with pytest.raises(InputError, match=f"a.yaml, line {line}: .*{re.escape(cause)}"):
        loaded(TOWN.replace(old, new))


@pytest.mark.parametrize(("encoding", "line"), [("cp1252", 5), ("utf-16", 1)])
def test_another_encoding_is_named(encoding, line):
    with pytest.raises(InputError, match=f"a.yaml, line {line}: is not UTF-8"):
        loaded(TOWN.replace("Our town", "Münster").encode(encoding))


@pytest.mark.parametrize(
    "text",
    [
        "",
        "- a",
        "a: &a [*a]",
        "a: &a {<<: *a}",
        "a: !!python/name:os.getcwd",
        "{[a]: b}",
        "a: {<<: 3}",
        "studies: 3",
        "studies: {town: 3, child: {extends: town, title: x}}",
        "studies: {rts24: null, germany: null}",
        "studies: {rts24: {scenarios: [a], grid: {source: {a: b}}}}",
    ],
)
def test_nonsense_gets_a_message(text):
    with pytest.raises(InputError, match=r"a\.yaml"):
        loaded(text)


@pytest.mark.parametrize(
    ("old", "new"),
    [
        ("mw: 10", "mw: 1e1"),
        ("mw: 10", "mw: 1.0E1"),
        ("mw: 10", "mw: 010"),
        ("0.3", "3e-1"),
        ("budgets: [1, 2]", "budgets:[1, 2]"),
        ("[1, 2]", "[1,2e0]"),
        ("\n", "\r\n"),
        ("studies:", "\ufeff---\nstudies:"),
        ("studies:", "__use_yte__: true\nstudies:"),
        ("germany: null", "germany: ~"),
        ("germany: null", "germany:"),
        ("germany: null", "germany: null\n  elsewhere: null"),
        ("evening: {}", "evening: {}\n      base: null"),
        ("evening: {}", "evening: {wind_scale: null}"),
        ("{load_scale: 0.9}", "{<<: [{load_scale: 0.9}, {load_scale: 2, rating_scale: 2}], rating_scale: 1}"),
        ("    sweeps", "    defence:\n      # max_overloads: 0\n    sweeps"),
    ],
)
def test_another_spelling_means_the_same(old, new):
    assert loaded(TOWN.replace(old, new)) == loaded(TOWN)


def test_json_with_tabs_is_read():
    assert loaded(json.dumps(yaml.safe_load(TOWN), indent="\t")) == loaded(TOWN)


def test_names_stay_as_they_are_typed():
    study = loaded(TOWN, "studies: {town: {title: 1.10, charging: {aliases: {NO: [007, 1e3, on]}}}}").studies[
        "town"
    ]
    assert (study.title, study.charging.aliases) == ("1.10", {"NO": ["007", "1e3", "on"]})


def test_solver_options_are_read_as_the_solver_takes_them():
    from chargeseg.solver import check_options

    options = "time_limit: 1e3, presolve: off, mip_max_nodes: 1e4, mip_rel_gap: 1e-4, log_to_console: no"
    text = f"solver: {{options: {{{options}}}}}"
    for solver in (loaded(text).solver, config_for("rts24", yaml.safe_load(text)).solver):
        assert list(solver.options.values()) == [1000, "off", 10000, 1e-4, False]
        check_options(solver)


def test_a_null_removes_what_an_earlier_file_or_a_parent_has():
    config = loaded(
        TOWN,
        "studies: {town: {scenarios: {noon: null}}}",
        "studies: {town: {scenarios: {noon: null}}, b: {extends: town, scenarios: {evening: null, c: {}}}}",
    )
    assert [list(study.scenarios) for study in config.studies.values()] == [["evening"], ["c"]]


def test_the_papers_own_file_is_checked_too(monkeypatch):
    monkeypatch.setattr("chargeseg.config.loading.PAPER_FILE", Path("paper.yaml"))
    Path("paper.yaml").write_text(TOWN.replace("germany", "towns"))
    assert list(loaded().studies) == ["town"]
    Path("paper.yaml").write_text(TOWN.replace("0.8", "0,8"))
    with pytest.raises(InputError, match="line 14"):
        loaded()


def test_a_later_file_brings_a_study_back():
    assert loaded(TOWN, "studies: {rts24: {title: Back}}").studies["rts24"].grid.source == "ieee-rts-24"


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("germany: {scenarios: {HLLR: }}", "HLLR: has no value"),
        ("germany: {attack: }", "attack: has no value"),
        ("germany: {scenarios: {HLRR: null}}", "Did you mean 'HLLR'?"),
        ("germany: {grid: {ratings_mw: {Line 316: 1,715}}}", "decimal point"),
        ("germny: {attack: {v2g: 0}}", "required. Did you mean 'germany'?"),
        ("germany: {charging: {hackable_operators: al}}", "Did you mean 'all'?"),
    ],
)
def test_a_mistake_in_a_change_to_the_paper_is_refused(text, message):
    with pytest.raises(InputError, match=f"a.yaml, line 2: .*{re.escape(message)}"):
        loaded(f"studies:\n  {text}")


def test_an_inherited_mistake_is_told_once():
    with pytest.raises(InputError) as caught:
        loaded("studies:\n  mine: {extends: germany}\n  germany: {attack: {v2g: 2}}")
    (sentence,) = str(caught.value).splitlines()[1:]
    assert "a.yaml, line 3: studies.germany.attack.v2g" in sentence


def test_a_study_that_goes_with_its_parent_is_mentioned(caplog):
    loaded("studies: {germany: null, mine: {extends: germany}}")
    assert caplog.messages == [
        "a.yaml, line 1: studies.mine is left out, since the study that it extends is null."
    ]


@pytest.mark.parametrize(
    ("old", "new"), [("0.8", "0,8"), ("mw: 10", "mw:10"), ("g: {}", "g:"), ("germany", "Germany")]
)
def test_a_dictionary_is_checked_too(old, new):
    with pytest.raises(InputError, match="studies"):
        config_for("town", yaml.safe_load(TOWN.replace(old, new)))


def test_values_on_the_command_line_are_read_as_yaml():
    values = [
        "--config",
        "studies={germany: null, rts24: {title: 2030}}",
        "-C",
        "solver={'threads': 2, 'name': None}",
    ]
    config = loaded(arguments=values)
    assert (list(config.studies), config.studies["rts24"].title, config.solver.threads) == (
        ["rts24"],
        "2030",
        2,
    )


def test_repeated_flags_are_joined():
    loaded(TOWN, TOWN)
    line, others = split_arguments(
        ["--configfile=a.yaml", "town", "-Cmirrors=[]", "--configfiles", "b.yaml", "-n", "--", "x"]
    )
    assert " ".join(line.for_snakemake) == "--configfile a.yaml b.yaml --config mirrors=[]"
    assert " ".join(others) == "town -n -- x"


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("--configfile", "needs the name of a file"),
        ("--configfile aa.yaml", "aa.yaml: no such config file. Did you mean 'a.yaml'?"),
        ("--configfile a.yaml town", "put it before --configfile"),
        ("--configfile a.yaml results/town/fleet.csv", "put it before --configfile"),
        ("--config mirrors=[] town", "put it before --config"),
        ("--config solver.threads=2", "'solver={threads: 2}'"),
        (
            "--config solver={threads:2}",
            "--config solver: solver.threads:2: unknown key. Write a colon and a space",
        ),
        ("--config solver={", "--config solver: a comma, a bracket"),
    ],
)
def test_a_bad_command_line_is_refused(arguments, message):
    with pytest.raises(InputError, match=re.escape(message)):
        loaded(TOWN, arguments=arguments.split())


def test_the_folders_own_file_runs_only_its_studies(tmp_path):
    (tmp_path / "chargeseg.yaml").write_text("studies: {mine: {extends: germany, attack: {v2g: 0}}}")
    line = split_arguments(["-n"])[0].or_project()
    project = load_layers(line.layers())
    for config in (project.config, Config.model_validate(project.raw)):
        (mine,) = config.studies.values()
        assert (mine.attack.v2g, mine.grid.source) == (0, "scigrid-de")
    assert line.files == ["chargeseg.yaml"] and config_for("mine", None).studies["mine"].attack.v2g == 0
    assert "rts24" in config_for("rts24", None).studies
    assert {"rts24", "mine"} < set(loaded(arguments=["--configfile", "chargeseg.yaml"]).studies)
    line, _ = split_arguments(["--configfile", str(ROOT / "config" / "config.yaml")])
    assert line.or_project() == line


@pytest.mark.parametrize(
    "text", ["Mine\n      ac_check:true", ">-\n      Mine\n      attack:\n        v2g: 0"]
)
def test_a_key_that_is_indented_under_a_title_is_refused(tmp_path, text):
    (file := tmp_path / "mine.yaml").write_text(f"studies:\n  rts24:\n    title: {text}\n")
    with pytest.raises(InputError, match=r"line 3: studies.rts24.title: takes the key '(ac_check|attack)'"):
        config_for("rts24", file)
    file.write_text("studies:\n  rts24:\n    title: >-\n      Mine\n      Caution: made up\n    note: x\n")
    assert config_for("rts24", file).studies["rts24"].title == "Mine Caution: made up"


def test_a_null_scenario_names_the_plans_that_go_with_it(caplog):
    config_for("germany", {"studies": {"germany": {"scenarios": {"HLLR": None, "new": {}}}}})
    (warning,) = caplog.messages
    assert all(name in warning for name in ("plans.HLLR-10", "clus_seg_4", "cross_checks.HLLR-10"))


def test_a_users_own_germany_full_is_not_merged_with_ours(caplog):
    own = {"grid": {"source": "ieee-rts-24"}, "charging": {"source": "mine.csv"}}
    study = config_for("germany_full", {"studies": {"germany_full": own}}).studies["germany_full"]
    assert list(study.scenarios) == ["base"] and "takes the place" in caplog.text
    own["grid"]["source"] = "here/scigrid-de.nc"
    study = config_for("germany_full", {"studies": {"germany_full": own}}).studies["germany_full"]
    assert "day" in study.scenarios and "is laid over" in caplog.text
