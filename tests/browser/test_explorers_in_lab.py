"""Run each lesson in JupyterLab, operate its explorer, and check the picture and the text."""

import os
import re

import pytest
from playwright.sync_api import expect

import qplib as qp
from qplib import explore
from qplib._app.course import lessons

TIMEOUT_MS = 120_000
IDLE = "window.jupyterapp?.shell.currentWidget?.sessionContext?.session?.kernel?.status == 'idle'"
PIXELS = """box => box.querySelector('img.widget-image')?.src
    ?? [...box.querySelectorAll('canvas')].map(canvas => canvas.toDataURL()).join()"""
SCROLL = """start => { const notebook = window.jupyterapp.shell.currentWidget.content;
    const cells = notebook.widgets.map(cell => cell.model.sharedModel.getSource());
    notebook.activeCellIndex = cells.findIndex(text => text.startsWith(start));
    return notebook.scrollToItem(notebook.activeCellIndex, 'center') }"""
RETYPE = """text => {
    window.jupyterapp.shell.currentWidget.content.activeCell.model.sharedModel.setSource(text);
    return window.jupyterapp.commands.execute('notebook:run-cell').then(() => null) }"""


class LessonPage:
    """A lesson in the browser. Each gesture waits for a new picture and a `pattern` in the text."""

    def __init__(self, page):
        self.page = page

    def scroll_to(self, name):
        """Scroll to the explorer of this class, and wait until it is live."""
        self.page.evaluate(SCROLL, f"explore.{name}")
        self.box = self.page.locator(".jp-Cell.jp-mod-active .qplib-explorer")
        self.box.locator("img.widget-image, canvas").last.wait_for(timeout=TIMEOUT_MS)
        self.box.scroll_into_view_if_needed()
        self.page.wait_for_timeout(1000)  # The canvas must first fetch its size and picture.

    def says(self, pattern):
        expect(self.box.locator(".widget-html-content")).to_contain_text(
            re.compile(pattern), timeout=TIMEOUT_MS
        )

    def after(self, gesture, pattern):
        before = self.box.evaluate(PIXELS)
        gesture()
        self.says(pattern)
        changed = f"([box, before]) => ({PIXELS})(box) != before"
        self.page.wait_for_function(
            changed, arg=[self.box.element_handle(), before], timeout=TIMEOUT_MS
        )

    def press(self, slider, key, pattern):
        self.after(lambda: self.box.locator(".noUi-handle").nth(slider).press(key), pattern)

    def enter(self, slider, value, pattern):
        readout = self.box.locator(".widget-readout").nth(slider)
        self.after(lambda: (readout.fill(value), readout.press("Enter")), pattern)

    def click(self, twin, point, pattern):
        """Click a point. `twin`, a local copy of the explorer, converts the point to a pixel."""
        pixel = twin.figure.axes[0].transData.transform(point)
        across, up = pixel / twin.figure.bbox.size
        canvas = self.box.locator("canvas").last
        size = canvas.bounding_box()
        place = {"x": across * size["width"], "y": (1 - up) * size["height"]}
        self.after(lambda: canvas.click(position=place, force=True), pattern)

    def button(self, name, pattern):
        self.after(self.box.get_by_role("button", name=name).click, pattern)

    def choose(self, option, pattern):
        self.after(lambda: self.box.locator("select").select_option(label=option), pattern)

    def run_instead(self, start, text):
        """Replace the first cell that begins with `start` by `text`, run it, and return it."""
        self.page.evaluate(SCROLL, start)
        self.page.evaluate(RETYPE, text)
        return self.page.locator(".jp-Cell.jp-mod-active")


@pytest.fixture
def run(browser, lab):
    page, opened = browser.new_page(viewport={"width": 1300, "height": 1000}), []

    def run(number):
        name = lessons()[number].name
        page.goto(lab(f"lab/workspaces/w{number}/tree/notebooks/{name}"))
        page.wait_for_function(IDLE, timeout=TIMEOUT_MS)
        page.evaluate("window.jupyterapp.commands.execute('notebook:run-all-cells')")
        shown = LessonPage(page)
        shown.scroll_to("")
        opened.append(name)
        return shown

    yield run
    if folder := os.environ.get("QPLIB_SCREENSHOTS"):
        page.screenshot(path=f"{folder}/{opened and opened[0]}.png")
    saved = page.evaluate("window.jupyterapp.shell.currentWidget.content.model.toString()")
    page.evaluate("window.jupyterapp.shell.currentWidget.sessionContext.shutdown()")
    assert "Traceback" not in saved and '"output_type":"error"' not in saved
    assert "Traceback" not in page.content()
    page.close()


def test_weights(run):
    shown = run(1)
    shown.says("N = 10000.*p = 1 has 3[0-4]")
    shown.press(0, "ArrowRight", "p = 1.25 has 3[0-4]")
    shown.press(1, "ArrowLeft", "N = 5623")
    shown.enter(2, "0.33333", "ρ = 0.33333.*p = 1.25 has 0")


def test_chaos_map(run):
    shown = run(2)
    twin = explore.ChaosMap()
    shown.click(twin, (3.1, 0.8), r"From \(3\.\d+, 0\.\d+\): [23]\d\.\d zeros, circle: ρ = 0\.80")
    shown.click(twin, (0.3, 0.3), r"[1-5]\.\d zeros, irregular")
    shown.button("zoom in", "width 1.57, 192² pixels, N = 10000, 30 digits")
    shown.press(0, "ArrowLeft", "r = 1.35, width 1.57")
    shown.choose("rotation in the plane", "192² pixels, N = 512")


def test_plots_and_exercises_work_after_a_clickable_explorer(run):
    shown = run(4)
    cell = shown.run_instead("about_middle =", "about_middle = 0.7082\nplt.plot([0, 1]);")
    expect(cell.locator(".jp-RenderedImage img")).to_be_visible(timeout=TIMEOUT_MS)
    shown.page.evaluate(SCROLL, "# Run this cell to check")
    expect(cell).to_contain_text("Not answered yet.")
    expect(cell.get_by_text("0.7082")).to_be_hidden()
    shown.page.evaluate("window.jupyterapp.commands.execute('notebook:run-cell')")
    expect(cell).to_contain_text("Right.", timeout=TIMEOUT_MS)


def test_embedding(run):
    shown = run(3)
    shown.press(0, "ArrowRight", "azimuth 40°, elevation 20°")
    shown.press(1, "ArrowLeft", "azimuth 40°, elevation 10°")


def test_fish_and_flower(run):
    shown = run(4)
    shown.says("winding number 1, and the lift averages to 0.61803")
    shown.click(explore.Center(), (0, 0), "winding number 6, and the lift averages to 0.70820")
    shown.button("fish", r"P = \(7, 4\): winding number 1, .* 0.6180339887")


def test_circle(run):
    shown = run(5)
    shown.says("ρ = 0.12055272194")
    shown.enter(0, "0.5", r"From \(π, 0.5\): a circle with folded ρ = 0.16")
    shown.enter(0, "2.5", "the circle has broken")


def test_three_body(run):
    shown = run(6)
    shown.says("ρ = 0.0639909420")
    twin = explore.ThreeBody()
    shown.click(twin, (0.05, 0), r"From \(0\.\d+, .*1000 returns, circle")
    # A click that fails leaves the picture unchanged, so wait only for the text.
    shown.after = lambda gesture, pattern: (gesture(), shown.says(pattern))
    shown.click(twin, (0.37, 2.7), "That did not work.*momentum")


def test_a_flows_section(run):
    shown = run(6)
    shown.scroll_to("ChaosMap")
    shown.says("mu = 0.1, width 0.76")
    shown.enter(0, "0.05", "mu = 0.05")
    shown.choose("zeros", "N = 150")


def test_a_map_of_ones_own(run):
    shown = run(8)
    twin = explore.ChaosMap(qp.standard_map(0), [(-1, 1), (-1, 1)])
    shown.click(twin, (0.55, -0.15), "5 islands: ρ = 1/5")
    shown.click(twin, (-0.9, 0.9), "ends at step")
    shown.press(0, "ArrowRight", "c = 0.241")


@pytest.mark.parametrize(("number", "moved"), [(7, "r = 0.51"), (12, "r = 0.81.*N = 4000")])
def test_the_standard_map_in_other_lessons(run, number, moved):
    run(number).press(0, "ArrowRight", moved)
