"""The time to read a file, the extra time that gaps cost, and the accuracy across gaps."""

import tempfile
import tracemalloc
import warnings
from collections import Counter
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
import records
from families import FAMILIES
from timing import report, seconds

import qplib as qp


def files():
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "table.txt")
        np.savetxt(path, np.random.default_rng(0).normal(size=(10**6, 2)))
        ours, theirs = seconds(lambda: qp.load(path)), seconds(lambda: np.loadtxt(path))
        report("qp.load against numpy.loadtxt, 10^6 rows", f"{ours / theirs:.1f}×", "at most 3×")
        path.write_bytes(path.read_bytes() * 10)
        report(
            "10^7 rows against 10^6",
            f"{seconds(lambda: qp.load(path), 1) / ours:.1f}×",
            "about 10×",
        )


def _tide_gauge_csv(count, gaps, dated):
    """Return a CSV file of two tides in noise, with about a tenth missing as `gaps` specifies."""
    rng, n = np.random.default_rng(0), np.arange(count)
    level = np.cos(2 * np.pi * n / 12.4206) + 0.5 * np.cos(2 * np.pi * n / 23.9345)
    index = pd.date_range("1900-01-01", periods=count, freq="h") if dated else n
    series = pd.Series((level + rng.normal(0, 0.1, count)).round(4), index, name="level")
    lost = {"cells": rng.random(count) < 0.1, "rows": rng.random(count) < 0.1, "none": n < 0}
    lost |= {"a run": abs(n - count / 2) < count / 20, "each day": n % 24 > 21}
    lost[gaps][-1] = False
    series = series.mask(lost[gaps]) if gaps == "cells" else series[~lost[gaps]]
    return series.to_csv(index_label="time", date_format="%Y/%m/%d %H:%M")


def _analyse(path):
    return qp.rotation_number(qp.load(path, "level"))


def gap_cost():
    """Time the loading of a file, and the whole analysis, for each pattern of gaps."""
    with tempfile.TemporaryDirectory() as folder, warnings.catch_warnings(action="ignore"):
        path = Path(folder, "gauge.csv")
        load, analyse = partial(qp.load, path, "level"), partial(_analyse, path)
        for dated in (False, True):
            time_format, figures = "dates" if dated else "numbers", {}
            for gaps in ("none", "cells", "rows", "a run", "each day"):
                path.write_text(_tide_gauge_csv(10**6, gaps, dated))
                figures[gaps] = np.array([seconds(load, 2), seconds(analyse, 2)])
                ratios = "{:.1f}×, {:.1f}×".format(*figures[gaps] / figures["none"])
                shown = "{:.1f} s, {:.1f} s".format(*figures[gaps]) if gaps == "none" else ratios
                report(f"10^6 rows, {time_format}, lost {gaps}: load, all", shown, "at most 3×")
            sizes = []
            for count in (10**5, 10**6):
                path.write_text(_tide_gauge_csv(count, "cells", dated))
                took = seconds(analyse, 2)
                tracemalloc.start()
                analyse()
                sizes.append((took, tracemalloc.get_traced_memory()[1]))
                tracemalloc.stop()
            ratios = "{:.1f}×, {:.1f}×".format(*np.divide(sizes[1], sizes[0]))
            report(
                f"10^6 against 10^5 rows with gaps, {time_format}: time, memory",
                ratios,
                "about 10×",
            )


def _score(name, seed):
    return records.score(records.draw(name, seed))


def gap_errors():
    """Score the spectral lines for each pattern of times, at 300 seeds that no test uses."""
    total = Counter()
    with ProcessPoolExecutor() as pool:
        for name in records.PATTERNS:
            tally = sum(pool.map(partial(_score, name), range(10_000, 10_300)), Counter())
            total += tally
            counts = "{true}, {off}, {false}, {missed}, {doubt}".format_map(tally)
            report(f"{name}: lines true, off, false, missed, in doubt", counts)
    share = total["true"] / (total["true"] + total["off"] + total["false"])
    report("listed lines with the truth within their error", f"{share:.2%}", "at least 99%")


def gap_verdicts():
    """Classify each family of series with some points missing, at 30 seeds that no test uses."""
    with ProcessPoolExecutor() as pool:
        for name in ("holes", "outages", "regular"):
            trials = [(f, name, seed) for f in FAMILIES for seed in range(10_000, 10_030)]
            marks = Counter(pool.map(records.mark_across_gaps, *zip(*trials, strict=True)))
            report(f"{name}: right, open, wrong", "{right}, {open}, {wrong}".format_map(marks))
