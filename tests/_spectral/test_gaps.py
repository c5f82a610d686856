"""Records with gaps or uneven times."""

import pickle
import warnings
from collections import Counter

import families
import numpy as np
import pandas as pd
import pytest
import records
from scipy.signal import lombscargle
from truth import GOLDEN, gap, henon, tone

import qplib as qp

TAU = 2 * np.pi
RHO = 2**0.5 / 10
TIDE = {"M2": 12.4206012, "K1": 23.9344721, "O1": 25.8193387, "S2": 12, "N2": 12.6583475}


def with_gaps(series, share=0.2, seed=0):
    series = np.array(series, float)
    series[:-1][np.random.default_rng(seed).random(len(series) - 1) < share] = np.nan
    return series


def quietly(method, *arguments, **options):
    with warnings.catch_warnings(action="ignore", category=UserWarning):
        return method(*arguments, **options)


@pytest.mark.parametrize("method", [qp.rotation_number, qp.frequencies, qp.spectrum])
def test_one_warning_counts_the_gaps(method):
    series = tone(RHO, 600) + tone(0.3217, 600) / 2
    series[[0, 17, 18, 400]] = np.nan
    with pytest.warns(UserWarning, match="4 of its 600 steps are missing, in 3 gaps") as caught:
        method(series)
    assert len(caught) == 1


def test_a_circle_keeps_its_sense():
    found = quietly(qp.rotation_number, with_gaps(qp.flower(1000)))
    assert found.kind == "circle" and gap(found.value, GOLDEN) <= found.error < 1e-12
    assert quietly(qp.rotation_number, with_gaps(qp.flower(1000)), 0.5 + 1.5j).value == found.value


def test_a_chain_and_a_cycle():
    orbit = qp.orbit(henon(), (0.5, 0), 3000, 15)
    complete, found = qp.rotation_number(orbit), quietly(qp.rotation_number, with_gaps(orbit))
    assert (found.islands, found.value) == (complete.islands, complete.value)
    assert gap(found.inner, complete.inner) <= found.inner.error < 1e-6
    assert quietly(qp.rotation_number, with_gaps(np.tile([0, 3, 1, 4, 1, 5, 9], 40))).period == 7


def test_amplitudes_count_from_the_first_row():
    series = with_gaps(2 * np.cos(TAU * RHO * np.arange(500) + 1) + np.arange(500) / 100)
    series[:7] = np.nan
    lines = quietly(qp.spectrum, series)
    assert np.allclose(lines.amplitudes, 2 * np.exp(1j)) and np.allclose(lines.trend.T, [0, 0.01])


@pytest.mark.parametrize("kept", [(0, 1), (0, 1, 2, 3, 4)], ids=["2 of 3", "weekdays"])
def test_chaos_is_told_from_noise_across_regular_gaps(kept):
    kicks = np.asarray(qp.orbit(qp.Map(lambda u: 4 * u * (1 - u)), 0.3, 2101))[:, 0]
    missing = ~np.isin(np.arange(2101) % (3 if len(kept) == 2 else 7), kept)
    for added, kind in [(kicks, "irregular"), (np.random.default_rng(0).permuted(kicks), "circle")]:
        series = np.where(missing, np.nan, tone(RHO, 2101) + added / 2)
        assert quietly(qp.rotation_number, series).kind == kind


@pytest.mark.parametrize("pattern", ["holes", "outages", "regular"])
def test_classification_across_gaps(pattern):
    marks = Counter(records.mark_across_gaps(name, pattern, 0) for name in families.FAMILIES)
    assert not marks["wrong"] and marks["right"] >= 0.85 * marks.total()


@pytest.mark.parametrize("pattern", records.PATTERNS)
def test_errors_hold_and_no_line_is_false(pattern):
    tally = sum((records.score(records.draw(pattern, seed)) for seed in range(12)), Counter())
    assert not tally["off"] and not tally["false"] and tally["true"] > 2 * tally["missed"]


@pytest.mark.parametrize(
    ("pattern", "seed"),
    [("regular", 465), ("regular_and_sparse", 289), ("nights", 362), ("seasons", 148)],
)
def test_two_lines_that_share_their_aliases(pattern, seed):
    sample = records.draw(pattern, seed)
    assert records.score(sample) == Counter(true=len(sample.frequencies))


@pytest.mark.parametrize("pattern", records.PATTERNS)
def test_the_line_agrees_with_the_lomb_scargle_peak(pattern):
    rng = np.random.default_rng(1)
    times = records.PATTERNS[pattern](rng, 1000) * 1.0
    values = np.cos(TAU * RHO * times) + rng.normal(0, 0.1, len(times))
    lines = quietly(qp.spectrum, values, times=times)
    grid = RHO + np.linspace(-3, 3, 3001) / np.ptp(times)
    peak = grid[np.argmax(lombscargle(times, values, TAU * grid))]
    assert len(lines) == 1 and abs(lines.frequencies[0] - peak) <= lines.errors[0]


@pytest.mark.parametrize("seed", [10_125, 10_219])
def test_red_noise_in_distant_runs_has_no_peak(seed):
    assert not records.score(records.draw("short_runs", seed))["false"]


def test_an_alias_is_named_only_if_it_fits_as_well():
    steps = np.flatnonzero(np.arange(9600) % 96 < 4)
    clean = np.cos(TAU * RHO * steps)
    assert np.allclose(qp.spectrum(clean, times=steps).frequencies, [RHO], rtol=0, atol=1e-12)
    noisy = clean + np.random.default_rng(0).normal(0, 1, len(steps))
    with pytest.warns(UserWarning, match="alias.*fits as well.*error covers both"):
        lines = qp.spectrum(noisy, times=steps)
    assert abs(lines.frequencies[0] - RHO) <= lines.errors[0]


def test_a_line_whose_alias_lies_far_above_it_is_listed():
    times = np.sort(np.r_[0:600, 300.5])
    values = np.cos(TAU * RHO * times) + np.random.default_rng(3).normal(0, 1, len(times))
    with pytest.warns(UserWarning, match="fits as well"):
        lines = qp.spectrum(values, times=times)
    assert len(lines) == 1 and abs(lines.frequencies[0] - RHO) <= lines.errors[0]


def test_once_a_night_the_jitter_decides_between_aliases():
    rng = np.random.default_rng(0)
    jitter, noise = rng.normal(size=(2, 300))
    days = np.arange(300) + 0.05 * jitter
    for true in (0.13, 0.87, 1.13):
        lines = qp.spectrum(np.cos(TAU * true * days) + 0.05 * noise, times=days)
        assert len(lines) == 1 and abs(lines.frequencies[0] - true) <= lines.errors[0] < 1e-3
    days = np.arange(300) + 0.002 * jitter
    with pytest.warns(UserWarning, match=r"line at 0\.1[23].* alias .*does not cover"):
        qp.spectrum(np.cos(TAU * 1.13 * days) + 0.5 * noise, times=days)


@pytest.mark.parametrize("times", [np.r_[0:50, 1000:1050], np.r_[0:99, 2000]])
def test_runs_that_are_far_apart(times):
    noise = np.random.default_rng(0).normal(0, 0.05, 100)
    lines = quietly(qp.spectrum, np.cos(TAU * RHO * times) + noise, times=times)
    assert len(lines) == 1 and abs(lines.frequencies[0] - RHO) <= lines.errors[0] < 0.01


@pytest.mark.parametrize(
    "method",
    [qp.average, qp.conjugacy, lambda x: qp.continuation(x, 0), lambda x: qp.fourier(x, RHO, 3)],
)
def test_methods_that_need_every_step_say_so(method):
    table = pd.DataFrame(np.asarray(qp.flower(300)))
    with pytest.raises(ValueError, match=r"needs every step.*points\[20:299\]"):
        method(table.drop(20).rename_axis("time"))
    table.iloc[20, 1] = np.nan
    with pytest.raises(ValueError, match=r"needs every step.*row 20 is NaN.*points\[21:300\]"):
        method(table)


def test_tunes_need_every_step():
    with pytest.raises(ValueError, match="needs every step"):
        qp.tunes(pd.Series(tone(RHO, 300)).drop(20).rename_axis("t"))


def test_mostly_gaps():
    series = with_gaps(tone(RHO, 1000), 0.7)
    with pytest.raises(ValueError, match="mostly gaps"):
        qp.rotation_number(series)
    with pytest.warns(UserWarning, match="mostly gaps"):
        assert abs(qp.spectrum(series).frequencies[0] - RHO) < 1e-12
    with pytest.raises(ValueError, match="mostly gaps: only 10 of its 20"):
        qp.spectrum([np.nan, 1.0] * 10)
    with pytest.raises(ValueError, match="only one step in 2"):
        qp.rotation_number(np.where(np.arange(101) % 2, np.nan, tone(RHO, 101)))


def test_times_are_read_from_pandas():
    hours = pd.date_range("2021-03-01", periods=1000, freq="h", tz="Europe/Paris")
    series = pd.Series(tone(RHO, 1000), hours, name="level").drop(hours[100:121])
    nullable = pd.Series(tone(RHO, 1000), dtype="Float64").mask(lambda s: s.index.isin([5, 9]))
    for data in (series, series.to_frame(), series.reset_index(), nullable):
        with pytest.warns(UserWarning, match="has gaps"):
            found = qp.rotation_number(data)
        assert abs(found.value - RHO) <= found.error < 1e-12
    for lines in (quietly(qp.spectrum, series), qp.spectrum(series.values, times=series.index)):
        assert np.allclose(lines.frequencies, [24 * RHO]) and "per day" in repr(lines)
    doubled = pickle.loads(pickle.dumps(qp.observe(series, lambda x: 2 * x)[50:]))
    assert (doubled.to_pandas().index == series.index[50:].tz_convert(None)).all()


def test_dates_that_pandas_holds_as_objects():
    days = pd.date_range("2020-03-01", periods=500).delete([7, 90])
    values = np.delete(tone(RHO, 500), [7, 90])
    indexes = [days.date, days.astype(str), pd.MultiIndex.from_product([["a"], days])]
    tables = [pd.DataFrame({"day": days.date, "x": values})]
    for data in tables + [pd.Series(values, index) for index in indexes]:
        with pytest.warns(UserWarning, match="2 of its 500 steps"):
            assert abs(qp.rotation_number(data).value - RHO) < 1e-12
    with pytest.warns(UserWarning, match="index is text"):
        qp.average(pd.Series(values, days.strftime("%d/%m/%Y")))


def test_a_column_of_times_is_not_a_coordinate():
    table = pd.DataFrame({"time": np.arange(500) / 4, "x": tone(RHO, 500)}).drop([7, 90])
    with pytest.warns(UserWarning, match="taken as the time|has gaps"):
        assert np.allclose(qp.spectrum(table.reset_index(drop=True)).frequencies, [4 * RHO])


def test_row_numbers_are_not_times():
    table = pd.DataFrame({"x": tone(RHO, 600)}).iloc[::2]
    assert np.allclose(qp.spectrum(table).frequencies, [2 * RHO])
    with pytest.warns(UserWarning, match="index skips rows"):
        assert qp.average(table.drop(20)) == qp.average(table.drop(20).to_numpy())


@pytest.mark.parametrize("every", ["MS", "ME", "QS", "YS"])
def test_months_are_even_steps(every):
    series = pd.Series(tone(RHO, 200), pd.date_range("1980-03", periods=200, freq=every))
    assert abs(qp.rotation_number(series).value - RHO) < 1e-14 and len(qp.spectrum(series)) == 1


def test_a_logger_s_jitter_is_taken_as_even_steps():
    times = np.arange(400) + np.random.default_rng(0).uniform(-0.1, 0.1, 400)
    with pytest.warns(UserWarning, match="taken as even"):
        assert abs(qp.rotation_number(pd.Series(tone(RHO, 400), times)).value - RHO) < 1e-14


def test_returns_to_a_section_are_steps_at_any_times():
    times = np.random.default_rng(0).uniform(1, 3, 500).cumsum()
    with pytest.warns(UserWarning, match="each row is taken as one step"):
        assert abs(qp.rotation_number(pd.Series(tone(RHO, 500), times)).value - RHO) < 1e-14


def test_decreasing_times():
    with pytest.warns(UserWarning, match="backwards"):
        found = qp.rotation_number(pd.Series(tone(RHO, 500), -0.5 * np.arange(500)))
    assert abs(found.value - RHO) < 1e-14


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("runs", [1, 4, 20, 2628], ids=["1 run", "4 runs", "20 runs", "singly"])
def test_the_tide_at_honolulu_without_30_percent(data, runs, seed):
    days, heights = np.loadtxt(data / "honolulu_2010.asc").T
    blocks = np.array_split(np.arange(1, 8759), round(runs / 0.3))
    gone = np.random.default_rng(seed).choice(len(blocks), runs, replace=False)
    heights[np.concatenate([blocks[k] for k in gone])] = np.nan
    lines = quietly(qp.spectrum, heights, times=days)
    for period in TIDE.values():
        line = np.argmin(abs(lines.frequencies - 24 / period))
        assert abs(lines.frequencies[line] - 24 / period) <= min(lines.errors[line], 0.5 / 365)
    found = quietly(qp.rotation_number, heights)
    assert found.kind == "torus" and abs(found.value - 1 / TIDE["M2"]) <= found.error
