"""Does a later table continue the fitted panel? Each check warns where it does not.

``waves`` has the held rows first, ``n_held`` of them, and ``rows`` are the table's.
"""

import numpy as np
from scipy.special import bdtrc

from peerlogit.formula.panel._ties import Ties
from peerlogit.formula.panel._waves import Waves
from peerlogit.identity import NOBODY
from peerlogit.network import Network, peer_sums
from peerlogit.utils import Array, show, warn

#: A step this far below the fitted ones, or above them, is another length of time.
_SHORTEST, _LONGEST = 0.6, 1.5
#: Among fewer people than this, a wave of newcomers is no sign of a slip.
_FEWEST_STRANGERS, _BEYOND_CHANCE = 10, 0.01


def warn_of_other_steps(waves: Waves, n_held: int, rows: Array) -> None:
    """Warn of a new wave that lies between the fitted ones, or at another distance."""
    is_fitted = np.bincount(waves.numbers[:n_held], minlength=len(waves)) > 0
    fitted_steps, steps = np.diff(waves.moments[is_fitted]), np.diff(waves.moments)
    if not len(fitted_steps):
        return
    first, last = np.flatnonzero(is_fitted)[[0, -1]]
    for wave in (np.flatnonzero(~(is_fitted[1:] & is_fitted[:-1])) + 1).tolist():
        step = steps[wave - 1]
        is_usual = _SHORTEST * fitted_steps.min() < step < _LONGEST * fitted_steps.max()
        if (is_usual and not first < wave <= last) or not waves.ages[wave]:
            continue
        persons = waves.persons[rows[waves.numbers[rows] == wave]]
        n_lost = np.count_nonzero(waves.rows_of(persons, wave - 1) == NOBODY)
        if len(persons):
            warn(
                f"The wave {show(waves.labels[wave])} was taken to be one step after "
                f"{show(waves.labels[wave - 1])}, but the fitted waves are not spaced "
                f"so. Of its {len(persons)} rows, {n_lost} lost their lags, and the "
                "others have lags over another length of time. Give all of a wave's "
                "rows one time, and add rows for any wave that is skipped."
            )
            return


def warn_of_strangers(waves: Waves, n_held: int, rows: Array) -> None:
    """Warn where many rows are new people, of whom none has an earlier wave."""
    persons = waves.persons[rows]
    is_new = persons.min() > waves.persons[:n_held].max()
    if is_new and len(np.unique(persons)) == len(rows) >= _FEWEST_STRANGERS:
        warn(
            f"None of these {len(rows)} ids, such as {show(waves.ids[persons[0]])}, "
            "was fitted, so all lost their lags. The fitted ids are like "
            f"{show(waves.ids[0])}. Spell them alike, or add these people's earlier "
            "waves to the table."
        )


def warn_of_absent_peers(
    waves: Waves, n_held: int, rows: Array, network: Network, layers: list[int]
) -> None:
    """Warn where a new wave has rows for few of its people's peers."""
    is_new = waves.numbers[rows] > waves.numbers[:n_held].max()
    earlier = waves.rows_of(waves.persons[rows], waves.numbers[rows] - 1)[is_new]
    earlier = earlier[earlier != NOBODY]
    stays = waves.rows_of(waves.persons, waves.numbers + 1) != NOBODY
    values = np.column_stack([stays, np.ones(len(stays))])
    for layer in layers if len(earlier) else ():
        kept, had = np.abs(peer_sums(network, layer, values)[earlier]).sum(axis=0)
        if kept < had / 2 - 1e-9:
            warn(
                f"Only {kept / had:.0%} of these people's peers in "
                f"{network.layer_names[layer]!r} have a row in the new wave, so the "
                "others were taken to have left, and pull on nobody. Pass the whole "
                "wave, and pick the rows that you need from the result."
            )


def warn_of_people_without_ties(
    waves: Waves, n_held: int, name: str, ties: Ties
) -> None:
    """Warn where more new people are in no tie than the fitted ones would suggest."""
    n_fitted = waves.persons[:n_held].max() + 1
    has_ties = np.bincount(
        waves.persons[ties.network.members], minlength=len(waves.ids)
    )
    is_alone = has_ties == 0
    usual = (is_alone[:n_fitted].sum() + 1) / (n_fitted + 1)
    count, n_new = is_alone[n_fitted:].sum(), len(is_alone) - n_fitted
    if 2 * count > n_new and bdtrc(count - 1, n_new, usual) < _BEYOND_CHANCE:
        warn(
            f"{count} of the {n_new} new people are in no tie of {name!r}, so they "
            "have no peers there. Give their ties to fit, in ties=, even before they "
            "are in the table."
        )
