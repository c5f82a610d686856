"""Open each lesson, run it, make the gestures, and read the picture and the numbers."""

import os
import re

import pytest
from playwright.sync_api import expect

from qplib import explore
from qplib._front.course import lessons

WAIT = 120_000
IDLE = "window.jupyterapp?.shell.currentWidget?.sessionContext?.session?.kernel?.status == 'idle'"
PIXELS = """box => box.querySelector('img.widget-image')?.src
    ?? [...box.querySelectorAll('canvas')].map(canvas => canvas.toDataURL()).join()"""


class Shown:
    def __init__(self, page):
        self.page, self.box = page, page.locator(".qplib-explorer")

    def says(self, pattern):
        expect(self.box.locator(".widget-html-content")).to_contain_text(
            re.compile(pattern), timeout=WAIT
        )

    def after(self, gesture, pattern):
        before = self.box.evaluate(PIXELS)
        gesture()
        self.says(pattern)
        changed = f"([box, before]) => ({PIXELS})(box) != before"
        self.page.wait_for_function(changed, arg=[self.box.element_handle(), before], timeout=WAIT)

    def press(self, slider, key, pattern):
        self.after(lambda: self.box.locator(".noUi-handle").nth(slider).press(key), pattern)

    def enter(self, slider, value, pattern):
        readout = self.box.locator(".widget-readout").nth(slider)
        self.after(lambda: (readout.fill(value), readout.press("Enter")), pattern)

    def click(self, twin, point, pattern):
        """`twin` is the same explorer made here, which tells where the point is in the picture."""
        pixel = twin.figure.axes[0].transData.transform(point)
        across, up = pixel / twin.figure.bbox.size
        canvas = self.box.locator("canvas").last
        size = canvas.bounding_box()
        place = {"x": across * size["width"], "y": (1 - up) * size["height"]}
        self.after(lambda: canvas.click(position=place, force=True), pattern)

    def button(self, name, pattern):
        self.after(self.box.get_by_role("button", name=name).click, pattern)


@pytest.fixture
def run(browser, lab):
    page, opened = browser.new_page(viewport={"width": 1300, "height": 1000}), []

    def run(number):
        name = lessons()[number].name
        page.goto(lab(f"lab/workspaces/w{number}/tree/notebooks/{name}"))
        page.wait_for_function(IDLE, timeout=WAIT)
        page.evaluate("window.jupyterapp.commands.execute('notebook:run-all-cells')")
        page.evaluate(
            """() => { const notebook = window.jupyterapp.shell.currentWidget.content;
            const cells = notebook.widgets.map(cell => cell.model.sharedModel.getSource());
            notebook.activeCellIndex = cells.findIndex(text => text.startsWith('explore.'));
            return notebook.scrollToItem(notebook.activeCellIndex, 'center') }"""
        )
        shown = Shown(page)
        shown.box.locator("img.widget-image, canvas").last.wait_for(timeout=WAIT)
        shown.box.scroll_into_view_if_needed()
        page.wait_for_timeout(1000)  # the canvas asks the kernel for its size and first frame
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
    shown.after = lambda gesture, pattern: (gesture(), shown.says(pattern))  # the picture stays
    shown.click(twin, (0.37, 2.7), "That did not work.*momentum")
