"""The page in a real Chromium."""

import shutil

import pytest

from madeup_grid_side import HOURS, MARKUP

sync_api = pytest.importorskip("playwright.sync_api", reason="The browser tests need: pip install playwright")
BROWSER = next(filter(None, map(shutil.which, ("chromium", "chromium-browser", "google-chrome"))), None)
pytestmark = pytest.mark.skipif(
    not BROWSER, reason="No chromium is on the PATH. Install it, as with: sudo apt-get install chromium"
)
PATIENCE_MS = 120_000
sync_api.expect.set_options(timeout=PATIENCE_MS)


class Visit:
    """An open page, with every request that it made and every complaint of the browser's."""

    def __init__(self, browser, path):
        self.address, self.requests, self.faults = path.as_uri(), [], []
        self.page = browser.new_page(viewport={"width": 1280, "height": 800}, offline=True)
        self.page.on("request", lambda request: self.requests.append(request.url))
        # What the page's policy blocks is reported on the console.
        self.page.on("console", lambda message: self.faults.append(message.text))
        self.page.on("pageerror", lambda error: self.faults.append(error))
        self.page.on("dialog", lambda dialog: (self.faults.append(dialog.message), dialog.dismiss()))
        self.page.set_default_timeout(PATIENCE_MS)
        self.page.goto(self.address)


@pytest.fixture(scope="module")
def visit(grid_side, everything, rendered, tmp_path_factory):
    path = tmp_path_factory.mktemp("page") / "report.html"
    path.write_text(rendered(grid_side, everything), encoding="utf-8")
    with sync_api.sync_playwright() as playwright:
        yield Visit(playwright.chromium.launch(executable_path=BROWSER), path)


@pytest.fixture
def page(visit):
    """The map as it starts. Whatever a test does, no request may leave the page and nothing may fail."""
    visit.page.set_viewport_size({"width": 1280, "height": 800})
    visit.page.emulate_media(media="screen")
    visit.page.select_option("#map-operator", "")
    visit.page.select_option("#map-study", "region")
    yield visit.page
    assert [url for url in visit.requests if not url.startswith("data:")] == [visit.address]
    assert visit.faults == []


def x_range(page):
    return page.evaluate("document.getElementById('map-plot').layout.xaxis.range")


def test_the_menus_choose_the_study_the_hour_and_the_plan(page):
    overloads, summary = page.locator("#map-overloads li"), page.locator("#map-summary")
    assert overloads.count() == 3
    page.select_option("#map-plan", "plans/all-2/deployable")
    assert overloads.count() == 1
    assert "safe in all scenarios, but not safe (2 overloads) if every operator" in summary.inner_text()
    page.select_option("#map-plan", "threat")
    page.select_option("#map-moment", label=f"{HOURS[14]}, in A week in March (week)")
    assert "This hour's own worst case is 2 overloads." in summary.inner_text()
    page.select_option("#map-moment", label="secure")
    assert "Out of service" in page.locator("#map-key").text_content()
    page.select_option("#map-study", "town")
    assert page.locator("#map-moment option").all_inner_texts() == ["peak", "night"]


def test_the_link_shows_the_small_operators_attack(page):
    page.get_by_text("Show this attack on the map").click()
    assert page.locator("#map-hacked li").all_inner_texts() == ["Small, segment 1 (15.0 MW)"]


def test_a_hostile_name_stays_text_in_the_menu_the_lists_and_the_hover_label(page):
    page.select_option("#map-plan", "plans/all-2/deployable")
    page.select_option("#map-operator", MARKUP)
    assert page.locator("#map-segments li").all_inner_texts() == [
        f"{MARKUP}, segment {segment}: 10 MW at 2 buses" for segment in (1, 2, 3)
    ]
    plot = page.locator("#map-plot")
    plot.scroll_into_view_if_needed()
    box = plot.locator(".point[style*='fill: rgb(0, 114, 178)']").first.bounding_box()
    page.mouse.move(box["x"] + box["width"] / 2, box["y"] + box["height"] / 2)
    sync_api.expect(plot.locator(".hovertext")).to_contain_text(f"{MARKUP}, segment")
    assert page.locator("img[src=x], a[href^=http], #map-plot a").count() == 0


def test_the_keyboard_reaches_the_menus_and_zooms_and_moves_the_map(page):
    page.focus("#map-moment")
    for key in ("Tab", "ArrowDown"):
        page.keyboard.press(key)
    assert page.input_value("#map-plan") == "calm"
    whole = x_range(page)
    for key in ("Tab", "Tab", "+"):
        page.keyboard.press(key)
    low, high = x_range(page)
    assert whole[0] < low < high < whole[1]
    page.keyboard.press("ArrowRight")
    assert x_range(page)[0] > low
    moved = x_range(page)
    page.select_option("#map-plan", "threat")
    assert x_range(page) == pytest.approx(moved)
    page.get_by_label("Show the whole grid").press("Enter")
    assert x_range(page) == pytest.approx(whole)


def test_the_view_stays_where_the_key_needs_more_rows(page):
    page.set_viewport_size({"width": 360, "height": 740})
    sync_api.expect(page.locator("#map-plot .main-svg").first).to_have_attribute("width", "326")
    views, heights = [], set()
    for plan in ("calm", "threat", "calm", "threat"):
        page.select_option("#map-plan", plan)
        views.append(x_range(page))
        heights.add(page.locator("#map-key").bounding_box()["height"])
    assert len(heights) == 2
    assert views == [pytest.approx(views[0])] * 4


def test_an_operators_segments_do_not_cover_each_other_and_can_be_seen_alone(page):
    page.select_option("#map-plan", "plans/all-2/deployable")
    page.select_option("#map-operator", MARKUP)
    markers = page.locator("#map-plot .point[style*='opacity: 0.9']")
    assert len({(box["x"], box["y"]) for box in (marker.bounding_box() for marker in markers.all())}) == 6
    page.select_option("#map-segment", "2")
    assert markers.count() == 2
    assert [text for text in page.locator("#map-key li").all_inner_texts() if "Segment" in text] == [
        "● Segment 2"
    ]


def test_the_first_screen_has_the_answers_beside_the_map(page):
    page.evaluate("scrollTo(0, 0)")
    answers, picture = (page.locator(f"#finding {part}").bounding_box() for part in (".answers", "img"))
    assert answers["x"] + answers["width"] <= picture["x"]
    assert max(answers["y"], picture["y"]) < 400


def test_nothing_is_wider_than_a_phone(page):
    page.set_viewport_size({"width": 360, "height": 740})
    sync_api.expect(page.locator("#map-plot .main-svg").first).to_have_attribute("width", "326")
    assert page.evaluate("document.documentElement.scrollWidth") == 360


def test_print_has_the_map_without_its_buttons(page):
    page.emulate_media(media="print")
    assert page.locator("#map-plot .main-svg").first.is_visible()
    assert not page.get_by_label("Zoom in").is_visible()
