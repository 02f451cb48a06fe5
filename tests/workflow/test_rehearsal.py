"""The run that users make: a workbook with the layout and size of the paper's, from a server to a plan."""

import threading
from functools import partial
from http.server import HTTPServer, SimpleHTTPRequestHandler

import numpy as np
import pypsa

from chargeseg.csvfiles import read_result_table
from chargeseg.files import read_json
from chargeseg.io.grids.components import quiet_pypsa
from tablefiles import write_workbook

DEVICES, FIRMS = 92_000, 11_000
GENERAL = [
    *("Ladeeinrichtungs-ID", "Betreiber", "Anzeigename (Karte)", "Status", "Art der Ladeeinrichtung"),
    *(
        "Anzahl Ladepunkte",
        "Nennleistung Ladeeinrichtung [kW]",
        "Inbetriebnahmedatum",
        "Straße",
        "Hausnummer",
    ),
    *("Adresszusatz", "Postleitzahl", "Ort", "Kreis/kreisfreie Stadt", "Bundesland", "Breitengrad"),
    *("Längengrad", "Standortbezeichnung", "Informationen zum Parkraum", "Bezahlsysteme", "Öffnungszeiten"),
    *("Öffnungszeiten: Wochentage", "Öffnungszeiten: Tageszeiten"),
]
OF_A_POINT = ("Steckertypen", "Nennleistung Stecker", "EVSE-ID", "Public Key")


def write_register(path):
    """The two largest firms share a display name. Gives the kW of all, and of those two."""
    rng, rank = np.random.default_rng(0), 1 / np.arange(1, FIRMS + 1)
    firm, power_kw = rng.choice(FIRMS, DEVICES, p=rank / rank.sum()), rng.choice([22, 50, 300], DEVICES)
    places = rng.uniform([48, 8], [53, 13], (DEVICES, 2)).round(6).tolist()
    header = GENERAL + [f"{name}{point}" for point in range(1, 7) for name in OF_A_POINT]
    rows = [["Made-up register"], *[[]] * 8, ["Allgemeine Informationen"], header]
    for number, (own, kw, (latitude, longitude)) in enumerate(
        zip(firm, power_kw.tolist(), places, strict=True)
    ):
        brand = "Blitz" if own < 2 else f"Marke {own}" * int(own % 3 == 0)
        row = [10**6 + number, f"Firma {own} GmbH\xa0", brand, "In Betrieb", "", 2, kw, *[""] * 8]
        row += [f"{latitude}".replace(".", ","), longitude, *[""] * 6]
        rows.append(row + ["AC Typ 2 Steckdose; DC CHAdeMO", "22; 50", "", ""] * (6 if number < 99 else 1))
    assert len(header) == max(map(len, rows)) == 47
    write_workbook(path, rows)
    return power_kw.sum(), power_kw[firm < 2].sum()


@quiet_pypsa()
def write_grid(path):
    n, buses = pypsa.Network(), ["north", "east", "south"]
    n.add("Bus", buses, v_nom=380, x=[9, 12, 10], y=[52.5, 51, 48.5])
    n.add("Line", buses, bus0=buses, bus1=[*buses[1:], "north"], x=50, s_nom=3000)
    n.add("Generator", buses, bus=buses, p_nom=20_000, marginal_cost=[10, 60, 60])
    n.add("Load", buses, bus=buses, p_set=3000)
    n.export_to_netcdf(path)


def test_from_the_download_to_a_plan_and_its_certificate(checkout, tmp_path, shell):
    (served := tmp_path / "served").mkdir()
    total_kw, largest_kw = write_register(served / "Ladesaeulenregister_BNetzA_2025-07-19.xlsx")
    write_grid(tmp_path / "grid.nc")
    study = {
        "grid": {"source": "grid.nc"},
        "charging": {"source": "bnetza-2025-07-19", "group_by": "display_name", "far_distance_km": 500},
        "attack": {"budgets": [1]},
        "defence": {"max_overloads": 0, "plans": {"all-1": ["deployable"]}},
    }
    with HTTPServer(("127.0.0.1", 0), partial(SimpleHTTPRequestHandler, directory=served)) as server:
        threading.Thread(target=server.serve_forever, args=[0.01], daemon=True).start()
        mirrors = [f"http://127.0.0.1:{server.server_port}"]
        printed = checkout.run("twin", studies={"twin": study}, mirrors=mirrors)
        server.shutdown()
    folder = checkout.folder / "results/twin"
    source = read_json(folder / "charging/source.json")
    assert (source["devices"], source["rejected_rows"]) == (DEVICES, 0)
    by_operator_kw = 1000 * read_result_table(folder / "fleet.csv").groupby("operator")["capacity_mw"].sum()
    assert np.allclose([by_operator_kw.sum(), by_operator_kw["Blitz"]], [total_kw, largest_kw])
    assert read_json(folder / "plans/all-1/deployable/summary.json")["added_segments"] > 0
    assert source["edition_note"] in printed
    (stamp,) = checkout.folder.glob("resources/checked/.stamps/*/*")
    assert {"grid", "algorithms", "policies", "report"}.isdisjoint(read_json(stamp)["code"])
    assert shell(f"chargeseg verify '{folder}/plans/all-1/deployable'").startswith("PROVEN")


def test_the_papers_figures_need_only_their_own_jobs(copied):
    planned = copied.run("paper_figures", "--dry-run", studies={"germany": {}})
    assert "method=ccg_2" in planned and "results/paper_figures/table_4.tex" in planned
    assert not any(word in planned for word in ("germany_full", "method=best", "rule draw_figure"))
    assert "results/paper_figures/figure_2.pdf" in copied.run("--dry-run")
    copied.run("results/paper_figures/figure_2.pdf")
    folder = copied.folder / "results/paper_figures"
    assert (folder / "figure_2.pdf").read_bytes().startswith(b"%PDF") and (folder / "table_1.txt").exists()
    own = {"paper_figures": {"extends": "rts24"}}
    assert "results/paper_figures/report.html" in copied.run("paper_figures", "--dry-run", studies=own)
