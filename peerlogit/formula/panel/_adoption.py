"""What follows from an outcome that is for good, in the waves that did not record it.

Say that someone's waves are recorded as ``0 ? 0 ? 1``, and then end. They had not
adopted in the second wave, may have in the fourth, and have in every wave after the
fifth. Peers see all of that. But only the first wave counts in the likelihood. A wave
after a gap would count only where it turns out to be 0, which biases the hazard down.
"""

from typing import TYPE_CHECKING, Any

import numpy as np

from peerlogit.formula.panel._waves import Waves
from peerlogit.identity import NOBODY
from peerlogit.model import UNKNOWN
from peerlogit.utils import Array, ragged_range, show

if TYPE_CHECKING:
    from pandas import DataFrame

NEVER = np.iinfo(np.int32).max


def first_waves(waves: Waves, is_marked: Array) -> Array:
    """Return each person's first wave among the marked rows, or NEVER."""
    first = np.full(len(waves.ids), NEVER)
    np.minimum.at(first, waves.persons[is_marked], waves.numbers[is_marked])
    return first


def last_waves(waves: Waves, is_marked: Array) -> Array:
    """Return each person's last wave among the marked rows, or -1."""
    last = np.full(len(waves.ids), -1)
    np.maximum.at(last, waves.persons[is_marked], waves.numbers[is_marked])
    return last


def before_a_refusal(waves: Waves, is_negative: Array) -> Array:
    """Mark the rows whose person is known not to have adopted by a later wave."""
    return waves.numbers < last_waves(waves, is_negative)[waves.persons]


def is_unrecorded_step(waves: Waves, classes: Array) -> Array:
    """Mark the rows for which the person's state one wave earlier was not recorded."""
    earlier = waves.rows_of(waves.persons, waves.numbers - 1)
    is_recorded = (earlier != NOBODY) & (classes[earlier] != UNKNOWN)
    return ~is_recorded & (waves.ages[waves.numbers] > 0)


def refuse_turning_back(waves: Waves, classes: Array) -> None:
    """Refuse anyone who is negative after having been positive."""
    first = first_waves(waves, classes == 1)
    back = np.flatnonzero((classes == 0) & (first[waves.persons] < waves.numbers))
    if len(back):
        person = waves.persons[back[0]]
        raise ValueError(
            "With absorbing=True nobody can turn back, but the person "
            f"{show(waves.ids[person])} is positive in the wave "
            f"{show(waves.labels[first[person]])} and not in "
            f"{show(waves.labels[waves.numbers[back[0]]])}. In all, {len(back)} row(s) "
            "turn back. Correct them, or leave absorbing out and use a lag of the "
            "outcome. The positive class is the second in sorted order."
        )


def absent_rows(
    table: "DataFrame", waves: Waves, classes: Array, is_read: Array, time: Any
) -> "DataFrame":
    """Make a row for each wave in which a person has none, but their state is known.

    That is after their adoption, and between a row that ``is_read`` marks and a later
    negative one. Each is a copy of their latest row of ``table``, but for its time.
    """
    adopted_in = first_waves(waves, classes == 1)
    starts = np.append(adopted_in, first_waves(waves, is_read)).clip(max=len(waves) - 1)
    stops = np.append(
        waves.ends[starts[: len(adopted_in)]],
        last_waves(waves, is_read & (classes == 0)),
    )
    lengths = (stops - starts).clip(0)
    persons = np.tile(np.arange(len(waves.ids)), 2).repeat(lengths)
    numbers = ragged_range(starts + 1, lengths)
    is_wanted = waves.rows_of(persons, numbers) == NOBODY
    is_wanted &= numbers >= waves.numbers[is_read].min(initial=NEVER)
    cells = np.unique((persons * len(waves) + numbers)[is_wanted])

    held = waves.persons * len(waves) + waves.numbers
    order = np.argsort(held)
    rows = table.iloc[order[np.searchsorted(held[order], cells) - 1]].copy()
    of_wave = np.array([each[0] for each in waves.rows_by_wave])
    rows[time] = table[time].array.take(of_wave[cells % len(waves)])
    return rows
