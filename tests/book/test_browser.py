"""The built pages, opened from file:// in Chromium."""

import os
import shutil

import pytest
from playwright.sync_api import sync_playwright

from tests.book.pages import CHAPTERS, HTML, PAGES

FLAGS = ["--disable-background-networking", "--disable-component-update", "--disable-sync"]

# What sticks out past the screen or is cut off, outside the boxes that may scroll.
OVERFLOWING = """() => [...document.querySelectorAll('article *')].filter((element) => {
    const boxes = '.math, table, .pst-scrollable-table-container, .text_html, pre';
    const scrolls = (e) => e && (scrolls(e.parentElement)
        || e.matches(boxes) && /auto|scroll/.test(getComputedStyle(e).overflowX));
    const box = element.getBoundingClientRect();
    return box.width > 0 && box.right > innerWidth + 1 && !scrolls(element.parentElement)
        && !element.closest('mjx-assistive-mml');
}).map((element) => element.outerHTML.slice(0, 120)).slice(0, 5)"""


def unavailable(reason):
    (pytest.fail if os.environ.get("ROBFILT_NO_SKIP") == "1" else pytest.skip)(reason)


@pytest.fixture(scope="module")
def browser():
    path = shutil.which("chromium") or shutil.which("chromium-browser")
    if path is None:
        unavailable("the browser tests need chromium on PATH")
    if not (HTML / "index.html").exists():
        unavailable("the browser tests need the built book: run `make book`")
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=path, args=FLAGS)


def visit(browser, path):
    """Open a page with no network, and return it with a list that collects what goes wrong."""
    page, faults = browser.new_page(offline=True), []
    page.set_default_timeout(120_000)
    page.on("requestfailed", lambda request: faults.append(f"failed: {request.url}"))
    page.on("pageerror", lambda error: faults.append(f"error: {error}"))
    page.on("console", lambda note: note.type == "error" and faults.append(f"console: {note.text}"))
    page.goto(path.as_uri())
    page.evaluate("async () => { await window.MathJax?.startup?.promise; }")
    return page, faults


@pytest.fixture(scope="module", params=PAGES)
def name(request):
    return request.param


@pytest.fixture(scope="module")
def opened(browser, name):
    page, faults = visit(browser, HTML / f"{name}.html")
    yield page, faults
    page.close()


def test_nothing_fails_to_load_or_run(opened):
    assert opened[1] == []


def test_all_mathematics_is_typeset(opened):
    page = opened[0]
    assert page.locator("mjx-merror").all_text_contents() == []
    assert page.locator("article .math:not(:has(mjx-container))").all_text_contents() == []
    prose = page.locator("article :is(p, td, th):not(:has(code))").all_inner_texts()
    assert [text for text in prose if "$" in text or "**" in text] == []


def test_every_picture_has_a_description(opened):
    for image in opened[0].locator("article .cell_output img").all():
        assert len((image.get_attribute("alt") or "").split()) >= 4


def test_the_page_is_under_3_mb(opened, name):
    sources = opened[0].eval_on_selector_all("article img", "all => all.map(each => each.src)")
    images = [HTML / "_images" / url.split("/")[-1] for url in sources if url.startswith("file:")]
    assert sum(path.stat().st_size for path in [HTML / f"{name}.html", *images]) < 3e6


def test_each_slider_changes_its_picture_by_keyboard(opened, name):
    page, faults = opened
    address, figures = page.url, page.locator(".robfilt-sliders").all()
    assert bool(figures) >= (name in CHAPTERS)
    for figure in figures:
        picture = figure.locator("img")
        for control in figure.locator("input").all():
            before = picture.get_attribute("src")
            keys = ["ArrowLeft", "ArrowRight"][:: -1 if control.input_value() == "0" else 1]
            control.press(keys[0])
            assert picture.get_attribute("src") != before
            assert picture.evaluate("image => image.decode().then(() => image.naturalWidth)") > 0
            control.press(keys[1])
            assert picture.get_attribute("src") == before
    assert page.url == address and faults == []


def test_only_equations_and_tables_are_wider_than_a_phone(opened):
    page = opened[0]
    page.set_viewport_size({"width": 390, "height": 800})
    page.evaluate("document.querySelectorAll('details').forEach((fold) => fold.open = true)")
    assert page.evaluate("document.documentElement.scrollWidth") <= 390
    assert page.evaluate(OVERFLOWING) == []


def test_a_phone_can_open_the_contents(browser):
    page, _ = visit(browser, HTML / f"{PAGES[0]}.html")
    page.set_viewport_size({"width": 390, "height": 800})
    page.locator("button.primary-toggle:visible").first.click()
    page.locator(".bd-sidebar-primary a:visible", has_text="Bibliography").click()
    page.wait_for_url("**/bibliography.html")


def test_these_checks_catch_a_broken_page(browser, tmp_path):
    path = tmp_path / "broken.html"
    path.write_text(
        '<article><img src="lost.png"><p style="width: 3000px">wide</p></article>'
        "<script>missing()</script>"
    )
    page, faults = visit(browser, path)
    assert {fault.split(":")[0] for fault in faults} >= {"failed", "error"}
    assert len(page.evaluate(OVERFLOWING)) == 1
