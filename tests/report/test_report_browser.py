"""The page in a real Chromium."""

import shutil

import pytest

from madeup_grid_side import HOURS, MARKUP

sync_api = pytest.importorskip("playwright.sync_api", reason="The browser tests need: pip install playwright")
BROWSER = next(filter(None, map(shutil.which, ("chromium", "chromium-browser", "google-chrome"))), None)
pytestmark = [
    pytest.mark.slow,
    pytest.mark.skipif(
        not BROWSER, reason="No chromium is on the PATH. Install it, as with: sudo apt-get install chromium"
    ),
]
PATIENCE_MS = 120_000
sync_api.expect.set_options(timeout=PATIENCE_MS)
DESKTOP, PHONE = {"width": 1280, "height": 800}, {"width": 360, "height": 740}


@pytest.fixture(scope="module")
def tab(grid_side, priced, rendered, tmp_path_factory):
    folder = tmp_path_factory.mktemp("pages")
    for results in (grid_side, priced):
        (folder / f"{results.name}.html").write_text(rendered(results), encoding="utf-8")
    with sync_api.sync_playwright() as playwright:
        page = playwright.chromium.launch(executable_path=BROWSER).new_page(offline=True, has_touch=True)
        page.set_default_timeout(PATIENCE_MS)
        requests, faults = [], []
        page.on("request", lambda request: requests.append(request.url))
        # What the page's policy blocks is reported on the console.
        page.on("console", lambda message: faults.append(message.text))
        page.on("pageerror", lambda error: faults.append(error))
        page.on("dialog", lambda dialog: (faults.append(dialog.message), dialog.dismiss()))
        yield page, folder, requests, faults


@pytest.fixture
def visit(tab):
    """Opens a study's page afresh. Whatever a test does, no request may leave the folder and nothing fail."""
    page, folder, requests, faults = tab

    def opened(study, viewport=DESKTOP):
        page.goto("about:blank")
        page.set_viewport_size(viewport)
        page.emulate_media(media="screen")
        page.goto((folder / f"{study}.html").as_uri())
        return page

    yield opened
    assert [url for url in requests if not url.startswith(("data:", folder.as_uri()))] == []
    assert faults == []


def ends(page, layer):
    """In the window's pixels: the two ends of the first line in a layer of the map."""
    page.locator("#map-plot").scroll_into_view_if_needed()
    frame = page.locator("#map-plot").bounding_box()
    points = page.locator(f"#map-plot [data-name='{layer}']").get_attribute("d").split("M")[1].split("L")
    return [
        [float(value) + frame[axis] for value, axis in zip(p.split(","), "xy", strict=True)] for p in points
    ]


def along(page, layer, share):
    start, end = ends(page, layer)
    return [a + share * (b - a) for a, b in zip(start, end, strict=True)]


def length(page, layer):
    (x0, y0), (x1, y1) = ends(page, layer)
    return abs(complex(x1 - x0, y1 - y0))


def texts(page, name):
    return page.locator(f"#map-{name} li").all_inner_texts()


LARGEST = "5% or more"


def test_the_map_starts_with_the_recommended_state_and_its_margins(visit):
    page = visit("nation")
    assert (
        page.locator("#map-plan option:checked").inner_text() == "Recommended: 4 added segments, with margins"
    )
    assert [text.split(" (")[0] for text in texts(page, "margins")] == ["Line 1", "Line 7", "Line 0"]
    assert texts(page, "margins")[0].endswith(
        "margin 0.94 MW (9.4%), limit 9.0 MW towards Eastfield <b> (bus 1); "
        "margin 0.25 MW (2.5%), limit 9.7 MW towards Westmoor (bus 2)"
    )
    assert "with Line 5 out" in texts(page, "margins")[1]
    assert "any dispatch that keeps to the table" in page.inner_text("#map-summary")
    assert texts(page, "overloads") == [] and not page.is_visible("#map-moment")


def test_the_menus_choose_the_hour_and_the_plan(visit):
    page = visit("region")
    assert len(texts(page, "overloads")) == 1
    assert "but not safe (2 overloads) if every operator" in page.inner_text("#map-summary")
    page.select_option("#map-plan", "threat")
    assert len(texts(page, "overloads")) == 3
    page.select_option("#map-moment", label=f"{HOURS[14]}, in A week in March (week)")
    assert "This hour's own worst case is 2 overloads." in page.inner_text("#map-summary")
    page.select_option("#map-moment", label="secure")
    assert "Out of service" in texts(page, "key")


def test_a_line_can_be_pointed_at_anywhere_and_selected_in_every_way(visit):
    page = visit("nation")
    for share in (0.1, 0.5, 0.85):
        page.mouse.move(*along(page, LARGEST, share))
        assert page.inner_text("#map-tip").startswith("Line 1 (")

    def by_keyboard():
        page.focus("#map-margins button")
        page.keyboard.press("Enter")

    def by_name():
        page.fill("#map-find", "line 1")
        page.keyboard.press("Enter")

    for select in (
        lambda: page.mouse.click(*along(page, LARGEST, 0.2)),
        lambda: page.touchscreen.tap(*along(page, LARGEST, 0.7)),
        by_keyboard,
        by_name,
    ):
        page.press("#map-plot", "Escape")
        assert texts(page, "selected") == [] and page.locator("#map-halo").count() == 0
        select()
        assert texts(page, "selected") == texts(page, "margins")[:1]
        assert page.locator("#map-halo").count() == page.locator("[aria-pressed=true]").count() == 1


def test_zoom_keeps_the_place_under_the_pointer_and_between_two_fingers(visit):
    page = visit("nation")
    (x, y), before = along(page, LARGEST, 0.3), length(page, LARGEST)
    page.mouse.click(x, y)
    page.mouse.wheel(0, -100)
    page.wait_for_function("document.getElementById('map-plot').style.touchAction === 'none'")
    assert length(page, LARGEST) == pytest.approx(1.6 * before, abs=1)
    assert along(page, LARGEST, 0.3) == pytest.approx([x, y], abs=2)

    page.press("#map-plot", "0")
    (x, y), touch = along(page, LARGEST, 0.3), page.context.new_cdp_session(page)
    for kind, spread in (("touchStart", 20), ("touchMove", 40), ("touchMove", 60), ("touchEnd", 0)):
        fingers = [{"x": x, "y": y + side * spread, "id": side + 1} for side in (-1, 1) if spread]
        touch.send("Input.dispatchTouchEvent", {"type": kind, "touchPoints": fingers})
    assert length(page, LARGEST) == pytest.approx(3 * before, rel=0.02)
    assert along(page, LARGEST, 0.3) == pytest.approx([x, y], abs=3)


def test_the_keyboard_zooms_and_moves_the_map_and_a_menu_keeps_the_view(visit):
    page = visit("region")
    page.select_option("#map-plan", "threat")
    whole = length(page, "Overloaded")
    page.press("#map-plot", "+")
    x = along(page, "Overloaded", 0)[0]
    page.keyboard.press("ArrowRight")
    assert along(page, "Overloaded", 0)[0] < x - 100
    page.keyboard.press("Enter")
    assert texts(page, "selected")
    page.select_option("#map-plan", "plans/all-2/deployable")
    assert length(page, "Overloaded") == pytest.approx(1.6 * whole, abs=1)
    page.get_by_label("Show the whole grid").press("Enter")
    assert length(page, "Overloaded") == pytest.approx(whole, abs=1)


def test_after_back_the_menus_and_the_picture_are_as_they_were(visit):
    page = visit("region")
    page.select_option("#map-plan", "threat")
    page.select_option("#map-moment", label="secure")

    def state():
        menus = [page.input_value(f"#map-{menu}") for menu in ("plan", "moment")]
        return menus, texts(page, "key"), texts(page, "overloads"), page.inner_html("#map-plot")

    before = state()
    page.get_by_text("Show such an attack on the map").click()
    assert texts(page, "hacked") == ["Small, segment 1 (15.0 MW)"]
    page.go_back()
    sync_api.expect(page.locator("#map-plan")).to_have_value("threat")
    assert state() == before
    page.goto(page.url.replace("region.html", "nation.html"))
    page.go_back()
    assert state() == before


def test_an_operators_segments_are_apart_and_its_hostile_name_stays_text(visit):
    page = visit("region")
    page.select_option("#map-operator", MARKUP)
    assert texts(page, "segments") == [f"{MARKUP}, segment {n}: 10 MW at 2 buses" for n in (1, 2, 3)]
    layers = page.locator("#map-plot [data-name^=Segment]")
    assert len({layer.get_attribute("d").split("m")[0] for layer in layers.all()}) == 3
    page.select_option("#map-segment", "2")
    assert [text for text in texts(page, "key") if "Segment" in text] == ["Segment 2"]
    page.locator("#map-plot").scroll_into_view_if_needed()
    frame, (x, y) = (
        page.locator("#map-plot").bounding_box(),
        layers.get_attribute("d")[1:].split("m")[0].split(","),
    )
    page.mouse.move(frame["x"] + float(x), frame["y"] + float(y))
    assert f"{MARKUP}, segment 2" in page.inner_text("#map-tip")
    assert page.locator("img[src=x], a[href^=http]").count() == 0


def test_the_first_screen_is_all_that_a_window_shows_and_a_figure_opens_large(visit):
    page = visit("nation")
    answers, picture = (page.locator(f"#finding {part}").bounding_box() for part in (".answers", "img"))
    assert answers["x"] + answers["width"] <= picture["x"]
    assert answers["y"] + answers["height"] <= DESKTOP["height"] <= page.locator("nav").bounding_box()["y"]
    page.click("#finding img")
    assert page.locator("#large-attack_map").bounding_box() == {"x": 0, "y": 0} | DESKTOP
    page.click("#finding .close")
    assert page.locator("#finding img").bounding_box()["width"] == picture["width"]


@pytest.mark.parametrize("study", ["region", "nation"])
def test_a_phone_has_full_sized_text_and_nothing_wider_than_itself(visit, study):
    page = visit(study, PHONE)
    assert page.evaluate("document.documentElement.scrollWidth") == PHONE["width"]
    assert page.evaluate("getComputedStyle(document.querySelector('.answers p')).fontSize") == "16px"


def test_print_has_the_map_without_its_buttons(visit):
    page = visit("region")
    page.emulate_media(media="print")
    assert page.is_visible("#map-plot") and not page.get_by_label("Zoom in").is_visible()
