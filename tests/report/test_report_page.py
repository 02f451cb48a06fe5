"""The pages as files: their links, their first screen, and what the page without attacks holds."""

import re
from dataclasses import replace
from html.parser import HTMLParser
from itertools import product
from pathlib import Path
from urllib.parse import unquote, urldefrag

import pytest
from PIL import Image

from chargeseg import paths
from chargeseg.config.study import Config
from chargeseg.report import paper
from chargeseg.report.catalogue import FIGURES, page_files, shown
from chargeseg.report.drawing import draw
from chargeseg.report.page import write_page
from chargeseg.report.sheets import write_sheets
from madeup_grid_side import with_the_grid_side, with_the_pair
from madeup_margins import with_the_price
from madeup_results import HOSTILE, MadeUp, with_everything

NUMBER = re.compile(r"\d+(?:[,.]\d+)*")
SHOWN = re.compile(r"^figures/|^tables/|results\.csv$")


class Page(HTMLParser):
    """`within(...)` gives the text inside a tag or an id, and `outside` all other text."""

    def __init__(self, html):
        super().__init__()
        self.tags, self.addresses, self.ids, self._open, self._texts = [], [], [], [], []
        self.feed(html)
        self.text = self.outside()

    def handle_starttag(self, tag, attrs):
        attrs = dict(attrs)
        self.tags.append(tag)
        self.addresses += [attrs[name] for name in ("src", "href") if name in attrs]
        self.ids += [attrs["id"]] if "id" in attrs else []
        if tag not in ("meta", "link", "img", "br", "input"):
            self._open.append((tag, f"#{attrs.get('id')}"))

    def handle_endtag(self, tag):
        assert self._open.pop()[0] == tag
        self.handle_data(" " * (tag in ("td", "th", "p", "h1", "h2")))

    def handle_data(self, data):
        self._texts.append(({name for names in self._open for name in names}, data))

    def within(self, name):
        return " ".join("".join(text for around, text in self._texts if name in around).split())

    def outside(self, *names):
        hidden = {"script", "style", *names}
        return " ".join("".join(text for around, text in self._texts if not around & hidden).split())


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    """The results of a whole run. The figures and tables that the catalogue promises a page are blank."""
    folder = tmp_path_factory.mktemp("results")
    makers = {"region": with_the_grid_side, "town": with_everything, "country": with_the_pair}
    studies = [make(folder / name).results for name, make in (makers | {"nation": with_the_price}).items()]
    config = Config(studies={each.name: each.study for each in studies})
    for results, sweeps in [*product(studies, [False]), (studies[1], True)]:
        for file in filter(SHOWN.search, page_files(results.name, results.study, sweeps)):
            (path := results.folder / file).parent.mkdir(parents=True, exist_ok=True)
            Image.new("RGB", (9, 9)).save(path) if path.suffix == ".png" else path.touch()
        write_sheets(results)
        write_page([results], config, results.folder / ("sweeps" * sweeps), sweeps)
    (folder / paper.FOLDER).mkdir()
    for file in paper.outputs("rts24"):
        (folder / paper.FOLDER / file).touch()
    write_page(studies, config, folder, paper_figures=["rts24"])
    pages = {path: Page(path.read_text(encoding="utf-8")) for path in folder.rglob("*.html")}
    return folder, {path.relative_to(folder).as_posix(): page for path, page in pages.items()}


def test_every_link_works_and_every_file_that_is_named_is_a_link(run):
    folder, pages = run
    linked = set()
    for name, page in pages.items():
        assert len(page.ids) == len(set(page.ids)), name
        for address in (address for address in page.addresses if not address.startswith("data:")):
            file, anchor = urldefrag(address)
            assert (folder / name).parent.joinpath(unquote(file)).is_file() or anchor in page.ids, address
            linked.add(Path(file).name)
        # The data section and the sheets name the inputs, which do not lie among the results.
        unlinked = re.findall(r"[\w/-]+\.(?:csv|json|html|nc|png|pdf)\b", page.outside("a", "pre", "dt"))
        assert set(unlinked) <= {"stations.csv", "ours.csv"}, name
    assert linked >= {"margins.csv", "crac.json", "devices.csv", "figure_1.png", paths.PAGE_WITHOUT_ATTACKS}
    assert {"nation/report.html", "region/tables/hours.csv"} <= set(pages["report.html"].addresses)
    assert any(address.startswith("sheets/") for address in pages["nation/report.html"].addresses)


def test_the_first_screen_is_short_and_each_of_its_numbers_is_in_a_table(run):
    for name, page in run[1].items():
        if "sheets/" not in name and "sweeps/" not in name:
            first_screen = page.within("#finding")
            assert 60 < len(first_screen.split()) <= 250, name
            assert set(NUMBER.findall(first_screen)) <= set(NUMBER.findall(page.within("#numbers"))), name
            assert "An overload is a flow above" in first_screen


def test_a_table_that_is_cut_says_so_and_links_to_the_whole(run):
    hours = run[1]["region/report.html"].within("#table-hours")
    assert "These are the first 8 of 120 rows. All are in region/tables/hours.csv." in hours
    assert len(re.findall("2031-", hours)) == 8


def test_a_page_needs_no_network_and_keeps_names_as_text(run):
    page = run[1]["town/report.html"]
    assert page.tags.count("script") == 2 and page.tags.count("body") == 1
    assert not [address for address in page.addresses if re.match("//|(?!data:)[a-z]+:", address)]
    assert all(name in page.text for name in HOSTILE)


def test_every_figure_and_table_of_a_section_is_on_the_page_once(run, priced):
    page = run[1]["nation/report.html"]
    figures = shown(FIGURES, "nation", priced.study, sweeps=False, attack_details=True)
    assert page.tags.count("img") == len(figures)
    tables = {file for file in page_files("nation", priced.study, False) if re.match(r"tables/.*\.csv", file)}
    assert len(tables - set(page.addresses)) <= 1


def test_the_finding_and_its_cautions_come_before_the_details(run):
    text = run[1]["town/report.html"].text
    order = ["With 3 added segments", "No storage.", "Stopped at a limit. Time ran out."]
    order += ["Audited plans.", "The number of break-ins", "b" * 64, "c" * 64, "net_limit_mw: 600", "highspy"]
    places = [text.index(part) for part in order]
    assert places == sorted(places)


def test_the_study_with_the_most_operators_leads_and_the_others_are_linked(run):
    page = run[1]["report.html"]
    assert page.within("#finding").startswith("region With 2 added segments")
    assert "With 3 added segments" in page.within("#study-town")
    for said in (
        "These plans are safe against the 5 largest of 6 operators, but not once the others can be hacked",
        "Two names look alike.",
        "Each port is taken to have 7 kW.",
        "aliases: {Volt AG: [VOLT]}",
        "charging.coincidence is not set, so the paper's value for Germany, 0.7, is used.",
    ):
        assert said in page.text


def test_what_is_wrong_with_the_register_is_said_with_the_finding(tmp_path, rendered):
    made = MadeUp(tmp_path / "town")
    totals = [{"quantity": "devices", "published": 1200, "read": 9, "matches": False}]
    notes = [(n, "d", "kept", "far away", 11.0) for n in range(60)]
    notes.append((77, "e", "rejected", "no <power>", None))
    made.charging(notes, rejected_rows=1, rejected_mw=0.35, published_totals=totals)
    page = Page(rendered(made.results))
    assert "1 row is left out (0.35 MW)." in page.within("#finding")
    assert "Left out of the charging data: 1 row, with at least 0.35 MW." in page.within("#cautions")
    assert "devices: 9 read, 1,200 published" in page.within("#cautions")
    assert "no <power>" in page.within("#data") and "first 50 of 61 rows" in page.within("#data")


def test_the_page_of_the_sweeps_says_where_each_plan_ends(run):
    page = run[1]["town/sweeps/report.html"]
    assert "is safe as shares up to a budget of 2 (at 3: unproven)" in page.text
    assert "1.07 times today's capacity (at 1.08: not safe)" in page.text
    assert "proven safe in 1 of 4 hours" in page.text
    assert page.tags.count("img") == 2


def test_the_page_without_attacks_names_no_victim_branch_place_hour_or_file(run):
    folder, pages = run
    details = re.compile(
        r"Line \d|Westmoor|Northgate|2031-|onerror|Söhne|\bSmall\b(?! op)|hour \d|=1\+1|VOLT"
    )
    for name, page in pages.items():
        if name.endswith(paths.PAGE_WITHOUT_ATTACKS):
            full = pages[name.replace(paths.PAGE_WITHOUT_ATTACKS, paths.PAGE)]
            assert details.search(full.text)
            html = (folder / name).read_text(encoding="utf-8")
            assert not details.findall(re.sub('base64,[^"]*', "", html)), name
            assert "<script" not in html
            files = {Path(each).name for each in page.addresses if not each.startswith(("data:", "#"))}
            assert files <= {paths.PAGE_WITHOUT_ATTACKS}
            assert page.within("#finding")[:90] == full.within("#finding")[:90]


def with_other_secrets(folder):
    """The same counts, but every branch, hour, operator and change of load in the results is another."""
    for file in (file for suffix in ("json", "csv") for file in folder.rglob(f"*.{suffix}")):
        text = file.read_text(encoding="utf-8")
        if file.parent.name != "grid":
            text = re.sub(r"Line (\d+)", lambda line: f"Line {(int(line[1]) + 5) % 12}", text)
        text = re.sub(r'"load_change_mw": \{[^}]+\}', '"load_change_mw": {"5": 17.0, "7": -1.5}', text)
        for old, new in (("2031-", "2032-"), ("=1+1", "Volt"), ("alert(1)", "x"), ("Small", "Tiny")):
            text = text.replace(old, new)
        file.write_text(text, encoding="utf-8")


@pytest.mark.slow
@pytest.mark.parametrize("make", [with_the_price, with_the_grid_side])
def test_the_page_without_attacks_is_the_same_whatever_the_attacks_are(tmp_path, rendered, make):
    """With its pictures, which are drawn from the full results, as a run draws them."""
    versions = []
    for is_changed in (False, True):
        made = make(tmp_path / str(is_changed) / "study")
        if is_changed:
            with_other_secrets(made.folder)
            for name in made.study.scenarios:
                (made.folder / paths.states(name)).unlink()
        pictures = {}
        for name, item in shown(FIGURES, "study", made.study, sweeps=False, attack_details=False).items():
            if item.shows:
                draw(name, made.results).savefig(tmp_path / "drawn.raw", dpi=40)
                pictures[name] = (tmp_path / "drawn.raw").read_bytes()
        bare = rendered(replace(made.results, attack_details=False))
        versions.append((pictures, bare, Page(rendered(made.results)).text))
    (pictures, bare, full), (other_pictures, other_bare, other_full) = versions
    assert full != other_full
    assert bare == other_bare
    assert len(pictures) > 1 and [name for name in pictures if pictures[name] != other_pictures[name]] == []
