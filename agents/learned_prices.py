"""Paths that a unit's price may take, drawn from a small model of its own history.

Arrays have the unit first and are summed along one axis at a time, never by BLAS, so that no unit's
result depends on which others share them.
"""

from typing import NamedTuple

import numpy as np

from gridshift.agents.learned_notes import Slots
from gridshift.model.arrays import Flags, Floats, Ints

PATHS = 28
P = dict(ridge=6.0, wide=1.0, week=1, half=14.0, l3=0, phi=0.8)
_TINY = 1e-12  # of a squared deviation, in units of the prices' spread


class Evidence(NamedTuple):
    """What is known of some units' prices, by unit and then by slot."""

    slot: int  # the present one
    past: Floats  # at least one slot, up to the present one
    present: Floats
    known: Flags  # whether `present` says anything
    forecast: Floats  # for `past`, the present slot and those ahead; 0 where none is given
    given: Flags


class Paths(NamedTuple):
    """Prices by unit, by slot from the present one, and by path."""

    price: Floats
    source: Ints  # by slot and path: the past slot whose surprise is replayed
    persistence: Floats  # by unit: how far one slot's deviation tells the next one's, from 0 to 1


def paths(evidence: Evidence, slots: Slots) -> Paths:
    """Fit a daily shape and an autoregression, and replay past surprises from the present state."""
    past, count = evidence.past, evidence.past.shape[1]
    centre = np.sort(past, axis=1)[:, count // 2, None]
    spread = P["wide"] * _mean(np.abs(past - centre))[:, None]
    spread = np.maximum(spread, 1e-3 * np.abs(centre))
    spread = np.where(spread > 0, spread, np.abs(evidence.forecast).max(axis=1, keepdims=True))
    spread = np.where(spread > 0, spread, np.abs(evidence.present[:, None]))
    flat = spread == 0
    spread = np.where(flat, 1.0, spread)

    def squeezed(price: Floats) -> Floats:
        """Take the root of large deviations, so that spikes do not rule the fit."""
        deviation = (price - centre) / spread
        return 2 * deviation / (np.sqrt(1 + 2 * np.abs(deviation)) + 1)

    bins = round(slots.cycle)
    times = np.arange(evidence.slot - count, evidence.slot + slots.ahead + 1)
    phase = np.floor(times * (bins / slots.cycle) + 0.5).astype(np.int64) % bins
    history, usual = squeezed(past), np.zeros((len(past), len(times)))
    if evidence.given.any():
        told = squeezed(evidence.forecast) * evidence.given[:, None]
        usual = _trust(history, told[:, :count], bins)[:, None] * told
    usual += _shape(history - usual[:, :count], phase[:count], bins, slots.cycle)[:, phase]
    deviation = history - usual[:, :count]

    lags = _lags(slots)
    longest = int(lags[-1])
    padded = np.hstack([np.zeros((len(past), longest)), deviation])
    lagged = np.stack([padded[:, longest - lag : longest - lag + count] for lag in lags], axis=1)
    weights = _regression(deviation, lagged)
    surprise = deviation - (weights[:, :, None] * lagged).sum(axis=1)

    source = _sources(count, slots)
    walk = np.empty((len(past), longest + slots.ahead + 1, PATHS))
    walk[:, :longest] = padded[:, -longest:, None]
    walk[:, longest:] = surprise[:, source]
    seen = squeezed(evidence.present[:, None]) - usual[:, count, None]
    for step in range(slots.ahead + 1):
        at = longest + step
        walk[:, at] += (weights[:, :, None] * walk.take(at - lags, axis=1)).sum(axis=1)
        if step == 0:
            walk[:, at] = np.where(evidence.known[:, None], seen, walk[:, at])
    ahead = walk[:, longest:] + usual[:, count:, None]
    price = centre[:, :, None] + (spread * ~flat)[:, :, None] * ahead * (1 + np.abs(ahead) / 2)
    alike = _mean(deviation * lagged[:, 0]) / (_mean(deviation * deviation) + _TINY)
    return Paths(price, source, np.clip(alike, 0.0, 1.0))


def _mean(values: Floats) -> Floats:
    total: Floats = np.ascontiguousarray(values).sum(axis=-1)
    return total / values.shape[-1]


def _lags(slots: Slots) -> Ints:
    """Return the last slots, and those around the same time a day and a week ago."""
    day, week = round(slots.cycle), round(7 * slots.cycle)
    lags = {1, 2, day - 1, day, day + 1} | ({week - 1, week, week + 1} if P["week"] else set())
    if P["l3"]:
        lags |= {P["l3"]}
    return np.array(sorted(lags - {0}))


def _trust(history: Floats, told: Floats, day: int) -> Floats:
    """Return how much of the forecast's changes came true, from 0 to 1. It starts at 1."""
    came, said = np.diff(history), np.diff(told)
    if came.shape[1] < 2:
        return np.ones(len(history))
    if came.shape[1] >= 2 * day:  # The daily shape is known without a forecast.
        came, said = came[:, day:] - came[:, :-day], said[:, day:] - said[:, :-day]
    size = _mean(said * said)
    prior = size / came.shape[1] + _TINY
    return np.clip((_mean(came * said) + prior) / (size + prior), 0.0, 1.0)


def _shape(history: Floats, phase: Ints, bins: int, cycle: float) -> Floats:
    """Return the mean by time of day, shrunk to the overall mean by the share that is noise."""
    units, count = history.shape
    mean = _mean(history)[:, None]
    centred = history - mean
    index = (np.arange(units)[:, None] * bins + phase).ravel()

    def by_phase(values: Floats) -> Floats:
        return np.bincount(index, values.ravel(), units * bins).reshape(units, bins)

    weight = 1 / (1 + np.arange(count, 0, -1) / (P["half"] * cycle)) ** 2
    total = np.bincount(phase, weight, bins)
    shape = by_phase(centred * weight) / np.where(total > 0, total, 1.0)
    if count < bins + 4:
        return mean + shape * (0.5 if count >= bins else 0.0)
    # Judge by the changes from slot to slot, which a slow drift of the level does not hide.
    change = np.diff(centred, prepend=centred[:, :1])
    visits = np.maximum(np.bincount(phase, minlength=bins), 1)
    between = _mean(by_phase(change) ** 2 / visits)
    within = (count * _mean(change * change) - bins * between) / (count - bins)
    signal = np.clip(1 - within / (between + _TINY), 0.0, 1.0)
    return mean + shape * signal[:, None]


def _regression(target: Floats, lagged: Floats) -> Floats:
    """Return ridge weights for the lags, scaled back where they could make a path run away."""
    size, count = lagged.shape[1:]
    gram = np.stack([_mean(lagged * lagged[:, [lag]]) for lag in range(size)], axis=1)
    ridge = P["ridge"] * _mean(target * target) / count + _TINY
    moments = _mean(lagged * target[:, None])
    gram += ridge[:, None, None] * np.eye(size)
    weights = np.linalg.solve(gram, moments[:, :, None])[:, :, 0]
    scaled: Floats = weights / np.maximum(size * _mean(weights), 1.0)[:, None]
    return scaled


def _sources(count: int, slots: Slots) -> Ints:
    """Start each path at this time of an earlier day or, while days are few, at some other time."""
    path = np.arange(1, PATHS + 1)
    back = np.rint(path * slots.cycle).astype(np.int64)
    back = np.where(back <= count, back, 1 + (path * 0.6180339887 % 1 * count).astype(np.int64))
    days = int(count / slots.cycle)
    wrap = round(days * slots.cycle) if days else count
    source = count - back + np.arange(slots.ahead + 1)[:, None]
    return np.where(source < count, source, count - wrap + (source - count) % wrap)
