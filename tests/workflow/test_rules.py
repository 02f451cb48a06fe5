import os
import re
import signal
import threading
import time
from http.server import BaseHTTPRequestHandler, HTTPServer

import pytest

from chargeseg.files import read_json, write_text

THREAT = "results/rts24/threat/stressed-2.json"
PLAN = "results/rts24/plans/stressed-2/uni_thres_30"
TARGETS = (THREAT, f"{PLAN}/checks/all-3.json", "results/rts24/tables/parameters.md")
SOLVING = {"attack_fleet", "make_plan", "check_plan"}


def planned(checkout, **config):
    return set(
        re.findall(r"^(?:local)?rule (\w+):", checkout.run(*TARGETS, "--dry-run", **config), re.MULTILINE)
    )


def test_a_change_reruns_what_depends_on_it_and_nothing_else(copied):
    copied.run(*TARGETS)
    check = read_json(copied.folder / TARGETS[1])
    assert (check["budget"], check["segments"], check["proven"]) == (3, 10, True)
    for change, rules in [
        ({"title": "Other", "scenarios": {"new": None}}, set()),
        ({"defence": {"iteration_limit": 3}}, {"write_table"}),
        ({"defence": {"max_overloads": 2}}, {"make_plan", "check_plan", "write_table"}),
        ({"attack": {"v2g": 0.5}}, {*SOLVING, "write_table"}),
        ({"scenarios": {"stressed": {"load_scale": 0.9}}}, {*SOLVING, "dispatch_scenario", "write_table"}),
        ({"charging": {"hackable_operators": 4}}, {*SOLVING, "choose_operators", "write_table"}),
    ]:
        assert planned(copied, studies={"rts24": change}) == rules, change
    for module, rules in [
        ("report/formats.py", {"write_table"}),
        ("policies/methods.py", {"make_plan", "check_plan"}),
        ("grid/dispatch/opf.py", {*SOLVING, "dispatch_scenario"}),
    ]:
        path = copied.folder / "workflow" / "chargeseg" / module
        source = path.read_bytes()
        path.write_bytes(source + b"CHANGED = True\n")
        assert planned(copied) == rules, module
        path.write_bytes(source)


def test_an_input_that_is_replaced_by_an_older_file_is_read_again(copied):
    stations, plan = copied.folder / "config/rts24-stations.csv", copied.folder / "plan.csv"
    audit, studies = (
        "results/rts24/audits/mine/all-2.json",
        {"rts24": {"audits": {"mine": {"source": "plan.csv"}}}},
    )

    def verdict_after(path, text):
        path.write_text(text)
        os.utime(path, (0, 0))
        copied.run(audit, studies=studies)
        return read_json(copied.folder / audit)["verdict"]

    rows = [f"line-{line},{{}}\n" for line in range(2, 17)]
    assert verdict_after(plan, "device,segment\n" + "".join(map(str.format, rows, range(15)))) == "safe"
    assert verdict_after(plan, "device,segment\n" + "".join(map(str.format, rows, [1] * 15))) == "not safe"
    assert verdict_after(stations, stations.read_text().replace("19000", "19")) == "safe"


def test_a_killed_run_resumes_and_gives_the_same_bytes(checkout, attacked_rts24, cold_environment):
    process = checkout.start(cold_environment, THREAT)
    while not (checkout.folder / "results/logs/rts24/dispatch/stressed.log").exists():
        assert process.poll() is None
        time.sleep(0.02)
    os.killpg(process.pid, signal.SIGKILL)
    process.communicate()
    assert not (checkout.folder / THREAT).exists()
    # The same command, and with another seed of Python's hashes than the run that it is compared with.
    checkout.environment = cold_environment
    assert "read_grid" not in checkout.run(THREAT)
    assert read_json(checkout.folder / THREAT)["overloads"] == 2
    # That run had one core and was not interrupted. Both have `timings: false`.
    for file in [*attacked_rts24.glob("rts24/**/*.json"), *attacked_rts24.glob("rts24/**/*.csv")]:
        assert (
            checkout.folder / "results" / file.relative_to(attacked_rts24)
        ).read_bytes() == file.read_bytes()


def test_short_steps_share_a_job_only_for_a_whole_study_and_until_it_fails(checkout):
    def is_batched(*arguments):
        planned = checkout.run(*arguments, "--dry-run")
        assert ("rule rts24.prepare:" in planned) != ("rule read_grid:" in planned)
        return "rule rts24.prepare:" in planned

    assert is_batched("rts24") and not is_batched("rts24", "--until", "read_grid")
    write_text(checkout.folder / "results/logs/rts24/prepare.log", "FAILED: no dispatch\n")
    assert not is_batched("rts24")


class NotFound(BaseHTTPRequestHandler):
    def do_GET(self):
        self.send_error(404)


def test_after_a_failed_download_the_rest_finishes_and_the_remedy_comes_last(copied):
    (copied.folder / THREAT).unlink()
    datasets = copied.folder / "workflow/chargeseg/io/downloads/datasets.py"
    with HTTPServer(("127.0.0.1", 0), NotFound) as server:
        threading.Thread(target=server.serve_forever, args=[0.01], daemon=True).start()
        local = f"http://127.0.0.1:{server.server_port}/"
        datasets.write_text(datasets.read_text(encoding="utf-8").replace("https://", local), encoding="utf-8")
        output = copied.run("results/germany/fleet.csv", THREAT, studies={"germany": {}}, fails=True)
        server.shutdown()
    assert (copied.folder / THREAT).exists()
    assert f"Get scigrid-de.nc from {local}" in output.rpartition("Finished")[2]
    assert [path for path in (copied.folder / "resources").rglob("*") if path.is_file()] == []


@pytest.mark.parametrize(
    ("target", "study", "message"),
    [
        ("rts24", {"attack": {"budget": [2]}}, "attack.budget: unknown key. Did you mean 'budgets'?"),
        (
            "rts24",
            {"charging": {"source": "config/rts24-station.csv"}},
            "Did you mean 'config/rts24-stations.csv'?",
        ),
        ("results/rts24/threat/stresed-2.json", {}, "Did you mean 'stressed'?"),
        ("results/rts24/threat/stressed-5000.json", {}, "the limit is 1000"),
        ("results/rts24/plans/all-2/ccg_0/summary.json", {}, "'ccg_0': the number must be at least 1"),
    ],
)
def test_a_mistake_gets_a_message_and_no_traceback(shared_checkout, target, study, message):
    assert message in shared_checkout.run(target, studies={"rts24": study}, fails=True)


def test_an_infeasible_dispatch_gets_a_message_and_no_traceback(copied):
    study = {"scenarios": {"stressed": {"load_scale": 2}}}
    assert "Study rts24, scenario stressed:" in copied.run(THREAT, studies={"rts24": study}, fails=True)
