"""The base class of the explorers: a row of controls, a Matplotlib figure and a line of text.

A *gesture* is anything that the user does to an explorer, such as moving a slider or clicking the
figure. Each gesture starts a computation on a background thread, so that the notebook stays
responsive. A subclass writes this computation as the generator `_stages`, which yields *drawings*:
functions that update the figure and return the text to show under it. A newer gesture cancels the
computation at its next `yield`. Only one computation runs at a time, because each gesture's thread
first waits for the thread of the gesture before it.

The explorers use `observe` and plain widgets, because ipywidgets' `interact` and `Output` can
stall papermill and hide exceptions.
"""

from __future__ import annotations

import abc
import asyncio
import base64
import html
import io
import threading
from collections.abc import Callable, Iterator, Mapping, Sequence
from unittest import mock

import ipywidgets as widgets
import numpy as np
from matplotlib.backend_bases import MouseEvent
from matplotlib.figure import Figure
from mpl_toolkits.mplot3d import Axes3D

from ..._engine.messages import collected_warnings
from ..._methods.rotation_number import Rotation

Drawing = Callable[[], str]
"""A function that updates the figure, and returns the text to show under the figure."""

Stages = Iterator[Drawing | None]
"""The results of one gesture, in order. None draws nothing, but lets a newer gesture cancel."""

Settings = Mapping[str, float | str]
"""The values of the sliders and menus, by name, at the moment of a gesture."""

_DPI = 90


class Explorer(abc.ABC):
    """An interactive figure, which appears when it is the last expression of a notebook cell.

    `size` is the figure's width and height in inches, and `controls` holds the widgets by name.
    A `clickable` figure is shown on an ipympl canvas, and any other figure as a PNG image. The
    constructor of a subclass lays out the figure, and then calls `_draw_first_picture`.
    """

    def __init__(
        self,
        size: tuple[float, float],
        controls: dict[str, widgets.Widget],
        clickable: bool = False,
    ) -> None:
        self.controls = controls
        self.message = ""
        self.figure = Figure(figsize=size, dpi=_DPI, layout="constrained")
        self._clickable = clickable
        self._figure_lock = threading.Lock()
        self._gesture_lock = threading.Lock()  # Gestures may arrive on more than one thread.
        self._worker: threading.Thread | None = None  # The thread of the latest gesture.
        self._finished = threading.Event()  # It is set when that thread has done its work.
        self._gesture_count = 0
        self._last_click: tuple[float, float] | None = None
        if clickable:
            self._picture = _clickable_canvas(self.figure)
            self._picture.mpl_connect("button_press_event", self._on_mouse_press)
        else:
            self._picture = widgets.Image(format="png")
        for control in controls.values():
            if hasattr(control, "value"):  # A button has no value.
                control.observe(lambda _: self.refresh(), "value")
        self._text = widgets.HTML()
        row = widgets.HBox(list(controls.values()), layout={"flex_flow": "row wrap"})
        self._box = widgets.VBox([row, widgets.HBox([self._picture]), self._text])
        self._box.add_class("qplib-explorer")

    def click(self, x: float, y: float) -> None:
        """Act as if the user had clicked the point (x, y) in the figure's first panel.

        The work runs in the background; call `wait` before reading the result. An explorer that
        takes no clicks ignores the point.

        Parameters
        ----------
        x, y : float
            The point, in the data coordinates of the panel's axes.
        """
        self._last_click = (x, y)
        self.refresh()

    def refresh(self) -> None:
        """Update the picture in the background, and cancel the work of any earlier gesture.

        Changing the value of a control calls this method automatically. Warnings are appended to
        `message`, and an exception becomes the message instead of being raised.
        """
        finished = threading.Event()
        warnings: list[str] = []
        try:
            kernel_loop = asyncio.get_running_loop()
        except RuntimeError:  # A plain script has no event loop.
            kernel_loop = None

        def is_latest() -> bool:
            return gesture == self._gesture_count

        def show(drawing: Drawing) -> None:
            try:
                if is_latest():
                    self._show(lambda: " Note: ".join([drawing(), *dict.fromkeys(warnings)]))
            except Exception as error:
                self._set_message(f"That did not work: {error}")

        def deliver(drawing: Drawing) -> None:
            # The kernel's thread renders the figure whenever the browser asks for it. Matplotlib
            # is not thread-safe, so the figure must be changed on that thread too.
            if kernel_loop:
                kernel_loop.call_soon_threadsafe(show, drawing)
            else:
                show(drawing)

        def work() -> None:
            if previous_worker:
                previous_worker.join()
            collected_warnings.set(warnings)
            try:
                for drawing in self._stages(settings) if is_latest() else ():
                    if not is_latest():
                        return
                    if drawing:
                        deliver(drawing)
            except Exception as error:  # A notebook user would not see this thread's traceback.
                text = f"That did not work: {error}"
                deliver(lambda: text)
            finally:
                finished.set()

        with self._gesture_lock:
            self._gesture_count += 1
            gesture, settings, previous_worker = self._gesture_count, self._settings(), self._worker
            worker = threading.Thread(target=work)
            worker.start()
            self._finished, self._worker = finished, worker

    def wait(self) -> None:
        """Wait until the work of the latest gesture is done.

        In a script, `message` and `figure` are then up to date. In a notebook they are updated
        only after the running cell has ended, so read them in the next cell.
        """
        if worker := self._worker:
            # Spend the wait on the event. In Python 3.11, Ctrl-C during `join` marks the thread as
            # ended while it still runs, so the next gesture would not wait for it.
            self._finished.wait()
            worker.join()

    @abc.abstractmethod
    def _stages(self, settings: Settings) -> Stages:
        """Compute the picture for these settings, and yield a drawing for each refinement."""

    def _draw_first_picture(self) -> None:
        """Run all the stages on the calling thread, so that an exception makes the cell fail."""
        for drawing in self._stages(self._settings()):
            if drawing:
                self._show(drawing)

    def _settings(self) -> Settings:
        """Return the values of the controls.

        Floats are rounded to 12 digits, so that a slider's 0.30000000000000004 is read as 0.3.
        """
        values = {name: c.value for name, c in self.controls.items() if hasattr(c, "value")}
        return {k: float(f"{v:.12g}") if isinstance(v, float) else v for k, v in values.items()}

    def _png(self) -> bytes:
        image = io.BytesIO()
        self.figure.savefig(image, format="png", dpi=_DPI, pil_kwargs={"compress_level": 3})
        return image.getvalue()

    def _set_message(self, message: str) -> None:
        self.message = message
        self._text.value = html.escape(message)

    def _show(self, drawing: Drawing) -> None:
        """Apply a drawing to the figure, and send the figure and its text to the widgets."""
        with self._figure_lock:
            message = drawing()
            if self._clickable:
                self._picture.draw_idle()
            else:
                self._picture.value = self._png()
            if self.figure.get_layout_engine() and not self.message:
                # Freeze the layout after the first picture, since redoing it slows each gesture.
                self.figure.draw_without_rendering()
                self.figure.set_layout_engine("none")
            self._set_message(message)

    def _on_mouse_press(self, event: MouseEvent) -> None:
        if event.inaxes is self.figure.axes[0]:
            self.click(float(f"{event.xdata:.9g}"), float(f"{event.ydata:.9g}"))

    def _repr_mimebundle_(self, **options: object) -> dict[str, object]:
        """Give Jupyter the live widget, and a still picture for readers who have no kernel."""
        # The reference to the widget is built by hand, because ipywidgets 7, which Colab uses, has
        # no method that returns it.
        view = {"version_major": 2, "version_minor": 0, "model_id": self._box.model_id}
        return {
            "application/vnd.jupyter.widget-view+json": view,
            "image/png": base64.b64encode(self._png()).decode(),
            "text/plain": self.message,
        }


def slider(label: str, value: float, low: float, high: float, step: float) -> widgets.FloatSlider:
    """Return a slider that shows as many decimals as `step` has, and acts only when released."""
    decimals = len(np.format_float_positional(step).partition(".")[2])
    options = {"readout_format": f".{decimals}f", "continuous_update": False}
    style = {"description_width": "initial"}
    return widgets.FloatSlider(
        value, min=low, max=high, step=step, description=label, style=style, **options
    )


def add_3d_axes(figure: Figure, position: int, labels: Sequence[str]) -> Axes3D:
    """Add a 3D panel at a subplot `position` such as 122, with room for its three axis labels."""
    axes: Axes3D = figure.add_subplot(position, projection="3d")
    axes.set(xlabel=labels[0], ylabel=labels[1], zlabel=labels[2])
    axes.locator_params(nbins=4)
    axes.set_box_aspect(None, zoom=0.85)
    return axes


def summary(rotation: Rotation) -> str:
    """Return a result of `rotation_number` as it prints, but without the angle brackets."""
    return repr(rotation)[1:-1]


def _clickable_canvas(figure: Figure) -> widgets.DOMWidget:
    """Return an ipympl widget that shows the figure and reports mouse clicks."""
    # Importing ipympl would make it the whole notebook's backend, and later plots would vanish.
    with mock.patch("matplotlib.use"):
        from ipympl.backend_nbagg import Canvas, FigureManager

    canvas = Canvas(figure)
    FigureManager(canvas, 0)
    for feature in ("toolbar_visible", "header_visible", "footer_visible", "resizable"):
        setattr(canvas, feature, False)
    return canvas
