import pytest

from qplib import explore


def test_a_new_gesture_abandons_the_last():
    explorer = explore.ChaosMap()
    explorer._passes = ((64, 1000, 15), (192, 2000, 15))
    seen = []
    explorer._text.observe(lambda change: seen.append(change.new), "value")
    with explorer._drawing:  # holds the first gesture back until the others are made
        for r in (0.5, 0.6, 0.7):
            explorer.controls["r"].value = r
    explorer.wait()
    assert explorer.message.startswith("r = 0.7") and "192² pixels" in explorer.message
    assert not any("r = 0.6" in text or ("r = 0.5" in text and "192²" in text) for text in seen)


def test_a_failure_is_a_message():
    explorer = explore.ThreeBody()
    explorer.click(0.4, 0)
    explorer.wait()
    assert "That did not work" in explorer.message and "momentum" in explorer.message


@pytest.mark.parametrize(
    ("y", "verdict"), [(0.5, "a circle with folded ρ = 0.16"), (2.5, "has broken")]
)
def test_the_circle_breaks(y, verdict):
    explorer = explore.Circle()
    explorer.controls["y"].value = y
    explorer.wait()
    assert verdict in explorer.message
