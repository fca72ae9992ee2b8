"""The `learned` policy: each unit values its energy from the prices that it has faced so far."""

from dataclasses import dataclass, replace
from typing import ClassVar

import numpy as np

from gridshift.agents import learned_notes as notes
from gridshift.agents.learned_notes import BLOCKS, FORECAST, PRICES, Slots
from gridshift.agents.learned_prices import Evidence, paths
from gridshift.agents.learned_values import CELLS, cell_values
from gridshift.agents.policies import Outcome, Policy, Situation
from gridshift.model.arrays import Flags, Floats
from gridshift.model.clock import Clock
from gridshift.model.decision import Offers
from gridshift.model.devices import Storage
from gridshift.model.scale import Scale
from gridshift.model.system import System

Q = dict(steps=2, mix=1.0, clip=1, impact=0.0, slope=0, stretch=0.0, netmix=1.0, last=0.5)
_TIE_BREAK = 1e-3
_BATCH = 32  # units valued at once, which bounds the memory


@dataclass(frozen=True, eq=False)
class Learned(Policy):
    """Offers the expected worth of stored energy on paths of prices like those of the past."""

    typical_price: float  # stands in until a price other than zero has been seen
    note_width: ClassVar[int] = 2 * notes.WIDTH

    def memory(self, clock: Clock) -> int:
        return Slots.of(clock.step_hours).kept

    def note(self, now: Situation, outcome: Outcome) -> Floats:
        if not len(now.level):
            return np.zeros((0, self.note_width))
        return Slots.of(now.clock.step_hours).row(now, notes.noted(now, outcome))

    def offers(self, now: Situation) -> Offers:
        storage = now.sites.storage
        values = np.zeros((len(storage), CELLS))
        if len(storage):
            slots = Slots.of(now.clock.step_hours)
            record, evidence = self._evidence(now, slots)
            periods = [slots.periods - 1 - now.period % slots.periods]
            periods += [slots.periods] * slots.ahead
            each = replace(storage, bus=np.arange(len(storage)))
            net = (now.reach[storage.bus] > 0) & ~notes.at_market(now)
            for first in range(0, len(storage), _BATCH):
                rows = each.bus[first : first + _BATCH]
                part = Evidence(evidence.slot, *(column[rows] for column in evidence[1:]))
                units = each.at_buses(rows) if len(storage) > _BATCH else storage
                values[rows] = self._values(units, record[rows], part, slots, periods, net[rows])
        return _stepped(storage, now.level, values)

    def _evidence(self, now: Situation, slots: Slots) -> tuple[Floats, Evidence]:
        """Gather the finished slots, what is known of the present one, and the forecast."""
        bus, market = now.sites.storage.bus, notes.at_market(now)
        quoted, begun = now.seen.shortage_price[bus], now.period % slots.periods > 0
        if now.period:
            latest = now.past[-1, :, : notes.WIDTH]
        else:
            latest = np.zeros((len(bus), notes.WIDTH))
            latest[:, PRICES] = np.where(market, quoted, self.typical_price / 2)[:, None]
        so_far = _middle(latest[:, :, None])[:, 0]
        present = np.where(market, quoted + (1 - Q["last"]) * begun * (so_far - quoted), so_far)
        record = slots.finished(now) if now.period >= slots.periods else latest[:, :, None]

        count, given = record.shape[2], np.zeros(len(bus), dtype=bool)
        forecast = np.zeros((len(bus), count + slots.ahead + 1))
        if now.sites.price_forecast is not None:
            given, told = now.sites.price_forecast.given[bus], slots.forecast(now)
            forecast[:, :count] = record[:, FORECAST] if now.period else told[:, :1]
            forecast[:, count : count + told.shape[1]] = told
            for slot in range(count + told.shape[1], forecast.shape[1]):
                forecast[:, slot] = forecast[:, slot - min(round(slots.cycle), slot)]
        slot = now.period // slots.periods
        return record, Evidence(slot, _middle(record), present, market | begun, forecast, given)

    def _values(
        self,
        storage: Storage,
        record: Floats,
        evidence: Evidence,
        slots: Slots,
        periods: list[int],
        net: Flags,
    ) -> Floats:
        """Return the worth of a MWh in each cell of the units' levels."""
        drawn, faced = paths(evidence, slots), record[:, PRICES]
        ranked = np.sort(faced.reshape(len(faced), -1), axis=1)
        told = np.where(evidence.given[:, None], evidence.forecast, ranked[:, :1])
        seen = np.column_stack([ranked[:, 0], ranked[:, -1], evidence.present, told])
        steps = (faced - evidence.past[:, None]).transpose(0, 2, 1)
        if Q["impact"]:
            sp = np.abs(evidence.past - evidence.past.mean(axis=1, keepdims=True)).mean(axis=1)
            at = (np.arange(-BLOCKS, BLOCKS) + 0.5) / BLOCKS - record[:, notes.MOVE, :, None]
            steps = steps + (Q["impact"] * sp * net)[:, None, None] * at
        prices = drawn.price[..., None] + steps[:, drawn.source]
        least, most = (end[:, None, None, None] for end in (seen.min(axis=1), seen.max(axis=1)))
        if Q["clip"]:
            prices = np.minimum(np.maximum(prices, least), most)
        final = ranked[:, (np.linspace(0.1, 0.9, CELLS) * ranked.shape[1]).astype(np.int64)]
        final = final * storage.discharge_efficiency[:, None]
        skip = int(periods[0] == 0)
        stay = 1 - Q["mix"] * (1 - drawn.persistence)
        values = cell_values(storage, prices[:, skip:], periods[skip:], stay, final)

        # Break ties: a sure gain now beats the same gain later, and free energy is worth keeping.
        usual = np.abs(ranked).sum(axis=1, keepdims=True) / ranked.shape[1]
        anchor = np.where(usual > 1e-6 * self.typical_price, usual, self.typical_price) / 2
        return values + _TIE_BREAK * (anchor - values)


def learned(system: System, scale: Scale) -> Policy:
    """Return the policy. It has nothing to tune, and reads none of the system's series."""
    return Learned(scale.price)


def _middle(record: Floats) -> Floats:
    """Return the mean price of the blocks, by unit and slot."""
    total: Floats = sum((record[:, block] for block in range(1, 2 * BLOCKS)), record[:, 0])
    return total / (2 * BLOCKS)


def _stepped(storage: Storage, level: Floats, values: Floats) -> Offers:
    """Offer a few level steps each way, each at the mean worth of the levels that it spans."""
    low, high = storage.move_limits(level)
    shares = np.arange(Q["steps"] + 1) / Q["steps"]
    down, up = np.minimum(low, 0.0)[:, None], np.maximum(high, 0.0)[:, None]
    edges = np.hstack([down * shares[:0:-1], up * shares])
    size = (storage.max_level - storage.min_level)[:, None]
    above_least = (storage.retention * level - storage.min_level)[:, None] + edges
    place = above_least / np.where(size > 0, size, np.inf) * CELLS
    cell = np.clip(np.floor(place), 0, CELLS - 1).astype(np.int64)
    inside = np.take_along_axis(values, cell, axis=1)
    area = np.take_along_axis(np.cumsum(values, axis=1), cell, axis=1) + (place - cell - 1) * inside
    width = np.diff(place)
    worth = np.divide(np.diff(area), width, out=inside[:, 1:].copy(), where=width > 1e-6)
    worth = np.minimum.accumulate(worth, axis=1)
    return Offers(low, high, np.repeat(edges, 2, axis=1)[:, 1:-1], np.repeat(worth, 2, axis=1))
