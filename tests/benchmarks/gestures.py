"""The delay between a gesture on an explorer and its first rendered picture, without a browser."""

import threading
import time

import numpy as np
from timing import report

import qplib as qp
from qplib import explore


def first_picture(explorer, gesture):
    """Return the seconds from the gesture until the explorer has rendered its first picture."""
    shown, set_message = threading.Event(), explorer._set_message

    def set_message_and_signal(message):
        set_message(message)
        if explorer._clickable:  # In a notebook, the browser would request this rendering.
            explorer._png()
        shown.set()

    explorer._set_message = set_message_and_signal
    began = time.perf_counter()
    gesture(explorer)
    shown.wait()
    took = time.perf_counter() - began
    explorer.wait()
    return took


def gestures():
    def move(name, value):
        return lambda explorer: setattr(explorer.controls[name], "value", value)

    cloud = np.random.default_rng(0).random((62_500, 3))
    for label, make, gesture in (
        ("weights, N", explore.Weights, move("length", 4.5)),
        ("chaos map, r", explore.ChaosMap, move("r", 1.0)),
        ("chaos map, click", explore.ChaosMap, lambda e: e.click(3, 0.8)),
        ("chaos map, zoom", explore.ChaosMap, lambda e: e.zoom(4)),
        ("chaos map, colours", explore.ChaosMap, move("colour by", "rotation in the plane")),
        (
            "chaos map of a flow, mu",
            lambda: explore.ChaosMap(qp.three_body(), [(-0.48, 0.28), (-3, 3)]),
            move("mu", 0.05),
        ),
        (
            "embedding",
            lambda: explore.Embedding(cloud, cloud[:, 0] > 0.6, "xyz"),
            move("azimuth", 0),
        ),
        ("flower, click", explore.Center, lambda e: e.click(0, 0)),
        ("circle", explore.Circle, move("y", 1.2)),
        ("three bodies, click", explore.ThreeBody, lambda e: e.click(0.05, 0.1)),
    ):
        report(f"first picture: {label}", f"{first_picture(make(), gesture):.2f} s", "about 0.5 s")
