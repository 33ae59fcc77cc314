import shutil

import openpyxl
import pandas as pd
import pytest

FLAGS = ["--disable-gpu", "--disable-background-networking", "--disable-component-update"]
OVERFLOW = "document.documentElement.scrollWidth - document.documentElement.clientWidth"


@pytest.fixture(scope="module")
def page(hostile_run, tmp_path_factory):
    """The report, copied away from its figures. `events` holds its requests and errors."""
    playwright = pytest.importorskip("playwright.sync_api")
    if not (chromium := shutil.which("chromium") or shutil.which("chromium-browser")):
        pytest.skip("Chromium is not on the PATH")
    alone = tmp_path_factory.mktemp("alone") / "report.html"
    shutil.copy(hostile_run / "report.html", alone)
    with playwright.sync_playwright() as driver:
        browser = driver.chromium.launch(executable_path=chromium, args=FLAGS)
        page = browser.new_page()
        page.events = []
        page.on("request", lambda request: page.events.append(request.url))
        page.on("console", lambda message: page.events.append(message.text))
        page.goto(alone.as_uri())
        yield page
        browser.close()


def test_the_page_needs_nothing_else_and_its_figures_are_also_files(page, hostile_run):
    assert [event for event in page.events if not event.startswith("data:")] == [page.url]
    widths = page.eval_on_selector_all("img", "images => images.map(i => i.naturalWidth)")
    assert len(widths) == len(list((hostile_run / "figures").iterdir())) > 12
    assert min(widths) > 1000


def test_the_answer_comes_first(page, hostile_run):
    headings = page.locator("h2").all_inner_texts()
    assert headings == [
        "How the data were read",
        "Index",
        "Data",
        "Model",
        "Places",
        "Influence",
        "Diagnostics",
        "Provenance",
    ]
    index = pd.read_csv(hostile_run / "index.csv").query("region == 'all'")["index"]
    assert f"{index.iloc[-1] / index.iloc[0]:.3f} times" in page.inner_text(".answer")
    assert page.locator("table").first.locator("td").nth(1).inner_text() == f"{index.iloc[0]:.3f}"


def test_hostile_names_stay_text_on_the_page(page, hostile_names):
    assert page.title() == page.inner_text("h1") == hostile_names[1]
    assert hostile_names[0] in page.inner_text("main")
    assert "<i>$d^$" in page.inner_text("pre")
    assert page.locator("script, i, [onerror]").count() == 0


def test_selection_scores_and_cross_validation_are_shown(page):
    assert {"R²", "DIC", "Held out"} <= set(page.locator("th").all_inner_texts())


def test_it_fits_a_phone(page):
    page.set_viewport_size({"width": 360, "height": 700})
    assert page.evaluate(OVERFLOW) == 0
    assert page.locator(".answer").bounding_box()["y"] < 400
    account = page.locator("section").first
    assert " read, " in account.inner_text() and "Calendar" not in account.inner_text()
    account.locator("label").click()
    assert "Calendar" in account.inner_text() and page.evaluate(OVERFLOW) == 0
    account.locator("label").click()


def test_nothing_is_cut_off_in_print(page):
    page.set_viewport_size({"width": 658, "height": 900})  # A4, less the margins
    page.emulate_media(media="print")
    assert page.evaluate(OVERFLOW) == 0
    assert "Calendar" in page.locator("section").first.inner_text()
    assert page.pdf(format="A4").startswith(b"%PDF")
    page.emulate_media(media="screen")


def test_hostile_names_stay_text_in_spreadsheets(hostile_run, hostile_names):
    book = openpyxl.load_workbook(hostile_run / "exports/tables.xlsx")
    assert not any(cell.data_type == "f" for sheet in book for row in sheet for cell in row)
    assert {cell.value for cell in book["fleet"]["B"][1:]} == set(hostile_names)
    for path in hostile_run.rglob("*.csv"):
        cells = pd.read_csv(path, dtype=str, header=None).stack().dropna()
        assert not cells.str.startswith("=").any(), path.name
