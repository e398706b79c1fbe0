"""The page in a real browser. Every test also fails on a console message or a request for anything else."""

import math
import shutil
from dataclasses import replace

import numpy as np
import pytest

from generate_feeder import generate
from mgcompile.case.model import Status
from mgcompile.case.reader import load_case
from mgcompile.plan.results import Result
from mgcompile.reporting.page import write_report
from support.made_up_results import AWKWARD_NAMES, made_up_result, protecting, with_awkward_names
from support.paths import CASES, ROOT

playwright = pytest.importorskip("playwright.sync_api", reason="browser tests need playwright")
expect = playwright.expect
CHROMIUM = shutil.which("chromium") or shutil.which("chromium-browser") or shutil.which("google-chrome")
pytestmark = pytest.mark.skipif(CHROMIUM is None, reason="browser tests need chromium on PATH")

PAPER20 = load_case(CASES / "paper20")
PUBLISHED = made_up_result(PAPER20, worst=3, spread=2, plan=CASES / "paper20" / "published-plan.json")


@pytest.fixture(scope="module")
def browser():
    with playwright.sync_playwright() as driver:
        yield driver.chromium.launch(executable_path=CHROMIUM)


@pytest.fixture
def show(browser, tmp_path):
    file, surprises = tmp_path / "report.html", []
    with browser.new_context(viewport={"width": 1280, "height": 1300}, offline=True) as context:
        page = context.new_page()
        page.on("console", lambda message: surprises.append(message.text))
        page.on("pageerror", lambda error: surprises.append(error))
        page.on("request", lambda request: request.url == file.as_uri() or surprises.append(request.url))

        def open_report(case, result):
            write_report(case, result, file)
            page.goto(file.as_uri())
            return page

        yield open_report
    assert surprises == []


def spot(page, bus):
    """Where a bus is in the window, once the pending frame is drawn."""
    return np.array(
        page.evaluate(
            """async (bus) => {
                await new Promise(requestAnimationFrame);
                const place = JSON.parse(document.getElementById("geometry").textContent).buses[bus];
                const matrix = document.getElementById("network").getScreenCTM();
                const { x, y } = new DOMPoint(...place).matrixTransform(matrix);
                return [x, y];
            }""",
            bus,
        )
    )


def card(page):
    facts = zip(*(page.locator(f"#card {tag}").all_text_contents() for tag in ("dt", "dd")), strict=True)
    expect(page.locator("#card")).to_be_visible()
    return page.text_content("#card strong"), dict(facts)


def test_pointing_at_anything_gives_its_details(show):
    page = show(PAPER20, PUBLISHED)
    page.mouse.move(*spot(page, 6))
    title, facts = card(page)
    assert (title, facts["LOEP limit"], facts["Island"]) == ("Bus 7", "0.001", "M3")
    page.mouse.move(*(spot(page, 0) + spot(page, 1)) / 2)
    assert card(page)[0] == "Line L1"
    page.hover("#pins [data-row='lines:3'] rect")
    assert (card(page)[0], card(page)[1]["State"]) == ("Line L4", "PCC")
    page.hover("#pins [data-row='units:0'] text")
    assert card(page)[1]["Capacity, kW"] == "1,800"
    page.hover("#pins [data-row='islands:1'] text")
    assert card(page)[1]["Investment"] == "85,000"
    page.hover("#loep [data-row] >> nth=0")
    assert card(page)[1]["Verdict"] == "fails"
    page.hover("h1")
    expect(page.locator("#card")).to_be_hidden()


def test_pan_and_zoom(show):
    page = show(PAPER20, PUBLISHED)
    first, second = spot(page, 0), spot(page, 1)
    page.mouse.move(*first)
    page.mouse.wheel(0, -500)
    page.wait_for_selector("#diagram.near")
    assert spot(page, 0) == pytest.approx(first, abs=3)
    assert math.dist(spot(page, 0), spot(page, 1)) > 2 * math.dist(first, second)
    before = spot(page, 1)
    page.mouse.down()
    page.mouse.move(first[0] - 120, first[1] + 45, steps=3)
    page.mouse.up()
    assert spot(page, 1) - before == pytest.approx([-120, 45], abs=1)
    page.mouse.move(*spot(page, 0) + 1)
    assert card(page)[0] == "Bus 1"
    page.click("#zoom-fit")
    assert spot(page, 1) == pytest.approx(second, abs=0.1)
    page.press("#map", "+")
    assert math.dist(spot(page, 0), spot(page, 1)) == pytest.approx(1.6 * math.dist(first, second))


def test_the_charts_show_the_figures(show):
    page = show(PAPER20, PUBLISHED)
    # Bus 1 loses three times its limit, give or take a factor of two, and the axis is logarithmic.
    limit, interval = (page.locator(f"#loep [data-row='buses:0'] .{part}") for part in ("limit", "interval"))
    level, span = (part.evaluate("e => [e.getBBox().y, e.getBBox().height]") for part in (limit, interval))
    assert (level[0] - span[0]) / span[1] == pytest.approx(math.log(6) / math.log(4), rel=0.01)
    titles = page.locator("#spectrum title").all_text_contents()
    assert [sum(title.endswith(f"{when}: 0") for title in titles) for when in ("before", "after")] == [2, 5]
    assert "1,319,567" in page.inner_text("#costs")


def test_tables_sort_and_filter(show):
    page = show(PAPER20, PUBLISHED)
    page.click("summary:has-text('Lines')")
    for _ in range(2):
        page.click("#lines th:has-text('Rating')")
    ratings = [
        float(text.replace(",", "")) for text in page.locator("#lines td:nth-child(6)").all_inner_texts()
    ]
    assert ratings == sorted(PAPER20.lines.rating_kva, reverse=True)
    page.fill("[data-filters=lines]", "pcc")
    assert set(page.locator("#lines td:first-child:visible").all_inner_texts()) == set(PUBLISHED.pccs)
    page.click("#lines td:text-is('L4')")
    assert card(page)[0] == "Line L4"


def test_the_bill_sorts_and_leads_to_its_items(show):
    case = load_case(ROOT / "tests/cases2/build-site")
    page = show(case, made_up_result(case, plan={"closed_lines": ["L1", "L3", "L4"], "built_units": ["BAT"]}))
    page.click("#bill th:has-text('Cost')")
    assert page.locator("#bill td:last-child").all_inner_texts() == ["2,000", "5,000", "5,000", "31,000"]
    page.click("#bill td:text-is('BAT')")
    assert (card(page)[0], card(page)[1]["Technology"]) == ("Unit BAT", "battery")


def test_a_bus_can_be_found_among_5000(show):
    case = generate(5000, 40)
    page = show(case, made_up_result(case))
    assert f"All {(case.buses.p_kw > 0).sum():,} buses" in page.text_content("#ratios + p")
    page.fill("#find", "b4321")
    page.press("#find", "Enter")
    expect(page.locator("#overlay text", has_text="B4321")).to_be_visible()
    neighbour = int(
        case.lines.from_bus[(case.lines.to_bus == 4321) & (case.lines.status == Status.CLOSED)][0]
    )
    page.mouse.move(*spot(page, neighbour))
    assert card(page)[0] == f"Bus B{neighbour}"


def test_rows_and_buses_still_match_when_the_protected_ones_lead_the_table(show):
    case = protecting(PAPER20, [6, 11])
    page = show(case, made_up_result(case, plan=CASES / "paper20" / "published-plan.json"))
    assert page.locator("#buses td:first-child").all_text_contents()[:3] == ["7", "12", "1"]
    for bus in (0, 6, 7):
        page.mouse.move(*spot(page, bus))
        assert card(page)[0] == f"Bus {bus + 1}"


def test_names_stay_text(show):
    case = with_awkward_names(generate(14, 10))
    page = show(case, made_up_result(case, notes=["<b>note</b>"]))
    shown = [*AWKWARD_NAMES[:-1], r"a\x00\x1b\t\u202eb"]
    for bus, name in enumerate(shown):
        page.mouse.move(*spot(page, bus))
        assert card(page)[0] == f"Bus {name}"
    assert page.locator("#lines td:first-child").all_text_contents()[: len(shown)] == shown
    assert page.title().startswith(case.name)
    assert page.inner_text("#verdict li") == "<b>note</b>"
    assert (page.locator("script").count(), page.locator("img").count()) == (2, 0)
    assert page.evaluate("window.ran") is None


@pytest.mark.parametrize(
    ("result", "headline"),
    [
        (Result(status="infeasible", diagnosis={"summary": ["A reason."]}), "No plan meets the limits"),
        (Result(status="stopped", notes=["A reason."]), "stopped before it found a plan"),
        (replace(PUBLISHED, verification=None, certificate={"summary": ["A reason."]}), "not verified"),
    ],
)
def test_every_outcome_has_its_verdict_on_top(show, result, headline):
    page = show(PAPER20, result)
    assert headline in page.inner_text("body > :first-child h1")
    assert "A reason." in page.inner_text("#verdict")
    assert page.locator("#pins .island").count() == len(result.microgrids)
    assert page.locator("#loep .limit").count() == len(result.loep)
    assert page.locator("#loep .interval").count() == 0
    page.mouse.move(*spot(page, 6))
    assert card(page)[0] == "Bus 7"


def test_the_page_fits_a_phone(show):
    page = show(PAPER20, PUBLISHED)
    page.set_viewport_size({"width": 390, "height": 800})
    assert page.evaluate("document.documentElement.scrollWidth") == 390


def test_hundreds_of_units_wait_for_a_closer_zoom(show):
    case = generate(400, 130)
    page = show(case, made_up_result(case))
    expect(page.locator("#pins .grid")).to_be_visible()
    expect(page.locator("#pins .der").first).to_be_hidden()
    page.click("#zoom-in")
    expect(page.locator("#pins .der").first).to_be_visible()
