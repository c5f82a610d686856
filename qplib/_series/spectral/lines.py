"""Find the strongest lines in the spectrum of a series, in float64."""

from dataclasses import dataclass

import numpy as np

STRETCH = 8192
"""Lines are sought in this many points, or in more if the motion is slow."""


@dataclass(frozen=True)
class Line:
    frequency: float  # in [0, 1/2]
    amplitude: float
    tolerance: float  # of the frequency


def off_integer(x: np.ndarray | float) -> np.ndarray:
    """The distance to the nearest whole number."""
    return np.abs(x - np.rint(x))


def taper(n: int) -> np.ndarray:
    return np.sin(np.pi * (np.arange(n) + 0.5) / n)


def spectrum(x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Frequencies, and the squared amplitude that a line at each would have, over all channels."""
    window = taper(len(x)) ** 2
    size = 2 ** int(np.ceil(np.log2(3 * len(x))))
    tapered = (x - window @ x / window.sum()) * window[:, None]
    sums = np.fft.rfft(tapered, size, axis=0) * (2 / window.sum())
    return np.fft.rfftfreq(size), (sums.real**2 + sums.imag**2).sum(axis=1)


def chance_peak(n: int) -> float:
    """How far above its median the spectrum of white noise rises, once in a thousand series."""
    return float(np.log2(1000 * n) * (1 + 40 / n))


def stretch_for(x: np.ndarray) -> int:
    """How many of the first points show the strongest line many times over."""
    n = STRETCH
    while n < len(x):
        frequencies, power = spectrum(x[:n])
        if frequencies[np.argmax(power)] * n > 40:
            break
        n *= 4
    return min(n, len(x))


def _fit(x: np.ndarray, frequencies: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Fit a constant and these lines: amplitudes, residual, and a Gauss-Newton step."""
    n, count = len(x), len(frequencies)
    time, weight = np.arange(n) - (n - 1) / 2, taper(n)[:, None]
    angles = 2 * np.pi * np.outer(time, frequencies)
    cosines, sines = np.cos(angles), np.sin(angles)
    design = np.hstack([cosines, sines, np.ones((n, 1))])
    weighted = (design * weight).T
    inverse = np.linalg.inv(weighted @ design + 1e-12 * n * np.eye(2 * count + 1))
    solution = inverse @ (weighted @ x)
    solution += inverse @ (weighted @ (x - design @ solution))
    residual = x - design @ solution
    normal, pull = np.zeros((count, count)), np.zeros(count)
    for channel in range(x.shape[1]):
        a, b = solution[:count, channel], solution[count:-1, channel]
        slopes = (cosines * b - sines * a) * (2 * np.pi * time[:, None])
        slopes -= design @ (inverse @ (weighted @ slopes))
        normal += (slopes * weight).T @ slopes
        pull += (slopes * weight).T @ residual[:, channel]
    sizes = np.sqrt(np.diag(normal)) + 1e-300
    step = np.linalg.solve(normal / sizes / sizes[:, None] + 1e-9 * np.eye(count), pull / sizes)
    amplitudes = np.sqrt((solution[:count] ** 2 + solution[count:-1] ** 2).sum(axis=1))
    return amplitudes, residual, np.clip(step / sizes, -0.3 / n, 0.3 / n)


def find_lines(x: np.ndarray, most: int = 12) -> list[Line]:
    """The strongest line and those others that stand clear of the noise, strongest first.

    Each peak is taken from the residual of a joint fit of the earlier ones.
    """
    n = len(x)
    found, amplitudes = np.empty(0), np.empty(0)
    grid, power = spectrum(x)
    for count in range(max(1, min(most, n // 8))):
        near = (np.abs(grid[:, None] - found) < 0.7 / n).any(axis=1)
        peak = np.argmax(np.where(near, 0, power))
        quiet = count >= 3 and n > 300 and power[peak] < chance_peak(n) * np.median(power)
        if quiet or (count and power[peak] < 1e-22):
            break
        trial = np.append(found, np.clip(grid[peak], 0.25 / n, 0.5 - 0.1 / n))
        for _ in range(4):
            sizes, residual, step = _fit(x, trial)
            trial = off_integer(trial + step)
            if np.abs(step).max() < 1e-12 / n:
                break
        if count and sizes.max() > 3 * max(amplitudes.max(), 1):
            break  # two lines have run together, and cancel each other
        found, amplitudes = trial, sizes
        grid, power = spectrum(residual)
    freedom = max(1 - 4 * len(found) / n, 0.3) ** 2
    noise, rest = np.median(power) / freedom, np.sqrt(power.max() / freedom)
    lines = [
        Line(found[i], amplitudes[i], min(1.5 * rest / amplitudes[i], 0.5) / n + 1e-14)
        for i in np.argsort(-amplitudes)
    ]
    return [lines[0], *(line for line in lines[1:] if line.amplitude**2 > chance_peak(n) * noise)]


def lines_in_noise(x: np.ndarray, lines: list[Line]) -> bool:
    """Whether these lines hold most of the series, and broad noise much of the rest."""
    residual = _fit(x, np.array([line.frequency for line in lines]))[1]
    power = spectrum(residual)[1]
    return bool(residual.var() < 0.25 * x.var() and np.median(power) > 0.1 * power.mean())
