"""What the explorers share: controls, a picture, a line of text, and a worker thread."""

import abc
import asyncio
import base64
import html
import io
import threading
from collections.abc import Callable, Iterator, Mapping
from concurrent.futures import Future, ThreadPoolExecutor
from typing import Any
from unittest import mock

import ipywidgets as widgets
import numpy as np
from matplotlib.figure import Figure

from ..._engine.messages import collected_warnings

Drawing = Callable[[], str]
"""Updates the figure, and returns the text to show under it."""


def slider(label: str, value: float, low: float, high: float, step: float) -> Any:
    places = len(np.format_float_positional(step).partition(".")[2])
    options = {"readout_format": f".{places}f", "continuous_update": False}
    style = {"description_width": "initial"}
    return widgets.FloatSlider(
        value, min=low, max=high, step=step, description=label, style=style, **options
    )


def _canvas(figure: Figure) -> Any:
    """A widget that reports clicks."""
    # Importing ipympl would make it the whole notebook's backend, and later plots would vanish.
    with mock.patch("matplotlib.use"):
        from ipympl.backend_nbagg import Canvas, FigureManager

    canvas = Canvas(figure)
    FigureManager(canvas, 0)
    for part in ("toolbar_visible", "header_visible", "footer_visible", "resizable"):
        setattr(canvas, part, False)
    return canvas


class Explorer(abc.ABC):
    """Show it as the last line of a cell.

    Work runs on a thread, in stages, and a new gesture abandons what is left of the last one.
    `controls` holds the widgets by name, and `message` is the text under the picture.
    """

    def __init__(
        self, size: tuple[float, float], controls: dict[str, Any], clickable: bool = False
    ) -> None:
        self.controls, self.message = controls, ""
        self.figure = Figure(figsize=size, dpi=90, layout="constrained")
        self._text, self._clickable = widgets.HTML(), clickable
        self._worker, self._drawing = ThreadPoolExecutor(1), threading.Lock()
        self._gesture = 0
        self._point: Any = None  # of the last click
        self._pending: Future[None] | None = None
        if clickable:
            self._picture = _canvas(self.figure)
            self._picture.mpl_connect("button_press_event", self._pressed)
        else:
            self._picture = widgets.Image(format="png")
        for control in controls.values():
            if hasattr(control, "value"):
                control.observe(lambda _: self.refresh(), "value")
        row = widgets.HBox(list(controls.values()), layout={"flex_flow": "row wrap"})
        self._box = widgets.VBox([row, widgets.HBox([self._picture]), self._text])
        self._box.add_class("qplib-explorer")

    @abc.abstractmethod
    def _stages(self, values: Mapping[str, Any]) -> Iterator[Drawing | None]:
        """Compute ever better pictures. Each yield, even of None, is a chance to be abandoned."""

    def _begin(self) -> None:
        """Draw the first picture here and now, so that a fault in it fails the cell."""
        for drawing in self._stages(self._values()):
            if drawing:
                self._show(drawing)

    def _values(self) -> dict[str, Any]:
        values = {name: c.value for name, c in self.controls.items() if hasattr(c, "value")}
        return {k: float(f"{v:.12g}") if isinstance(v, float) else v for k, v in values.items()}

    def _png(self) -> bytes:
        image = io.BytesIO()
        self.figure.savefig(image, format="png", dpi=90, pil_kwargs={"compress_level": 3})
        return image.getvalue()

    def _say(self, message: str) -> None:
        self.message = message
        self._text.value = html.escape(message)

    def _show(self, drawing: Drawing) -> None:
        with self._drawing:
            message = drawing()
            if self._clickable:
                self._picture.draw_idle()
            else:
                self._picture.value = self._png()
            if self.figure.get_layout_engine() and not self.message:
                self.figure.draw_without_rendering()
                self.figure.set_layout_engine("none")  # laying out again would slow each gesture
            self._say(message)

    def _pressed(self, event: Any) -> None:
        if event.inaxes is self.figure.axes[0]:
            self.click(float(f"{event.xdata:.9g}"), float(f"{event.ydata:.9g}"))

    def click(self, x: float, y: float) -> None:
        """Act as on a click at (x, y) in the first panel."""
        self._point = (x, y)
        self.refresh()

    def refresh(self) -> None:
        """Start again from the controls' values."""
        self._gesture += 1
        gesture, values = self._gesture, self._values()
        try:  # the kernel's thread draws when the browser asks, so figures must change there
            hand_over: Callable[..., Any] = asyncio.get_running_loop().call_soon_threadsafe
        except RuntimeError:
            hand_over = lambda function, *args: function(*args)  # noqa: E731

        notes: list[str] = []

        def deliver(drawing: Drawing) -> None:
            try:
                if gesture == self._gesture:
                    self._show(lambda: " Note: ".join([drawing(), *dict.fromkeys(notes)]))
            except Exception as error:
                self._say(f"That did not work: {error}")

        def work() -> None:
            collected_warnings.set(notes)
            try:
                for drawing in self._stages(values) if gesture == self._gesture else ():
                    if gesture != self._gesture:
                        return
                    if drawing:
                        hand_over(deliver, drawing)
            except Exception as error:  # a widget would hide it
                text = f"That did not work: {error}"
                hand_over(deliver, lambda: text)

        self._pending = self._worker.submit(work)

    def wait(self) -> None:
        """Wait until the last gesture's work is done."""
        if self._pending:
            self._pending.result()

    def _repr_mimebundle_(self, **options: Any) -> dict[str, Any]:
        """The widget, and a still picture for readers with no kernel."""
        still = base64.b64encode(self._png()).decode()
        # Spelt out, because Colab's ipywidgets 7 has no call that gives it.
        view = {"version_major": 2, "version_minor": 0, "model_id": self._box.model_id}
        return {
            "application/vnd.jupyter.widget-view+json": view,
            "image/png": still,
            "text/plain": self.message,
        }
