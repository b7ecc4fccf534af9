"""Draw a panel's unknown outcomes wave by wave, with lags that follow the draws.

Each history may have coefficients of its own. One wave of many histories is one network
of side-by-side copies, so the engine draws them all at once. Whoever has adopted gets a
huge h and is drawn like anyone else. Every run then has the same structure and uses the
same random numbers, so that two runs differ only by what was changed.
"""

from collections.abc import Callable, Hashable, Iterator
from typing import Any, NamedTuple, Self

import numpy as np

from peerlogit.engine import condition, draw_shocks, shock_posterior
from peerlogit.estimator import FittedModel, Population, structure_of
from peerlogit.fitting import Coefficients
from peerlogit.formula._parsing import Parsed
from peerlogit.formula.panel._adoption import first_waves
from peerlogit.formula.panel._lags import History, has_a_mean, wave_networks
from peerlogit.formula.panel._panel import Panel
from peerlogit.formula.terms._design import FormulaDesign
from peerlogit.formula.terms._inputs import Context
from peerlogit.formula.terms._peer_terms import PeerTerm, columns_behind, source_values
from peerlogit.model import CERTAIN_DRIVE, UNKNOWN, Law, MixedLaw, local_field
from peerlogit.network import side_by_side_copies
from peerlogit.utils import Array, dense, draw_seed, progress, split_range

_ROWS_PER_BATCH = 2**18


class Drawn(NamedTuple):
    """One wave's rows, and their classes and mean outcomes as histories × rows.

    A mean is given the rest of its history, which has far less noise than the draw.
    """

    wave: int
    histories: slice
    rows: Array
    classes: Array
    means: Array


class Histories:
    """``known`` has a class or UNKNOWN for each row of the panel, and so may ``held``.

    A held outcome is set by someone, so unlike a known one it is no evidence of a
    group's shock. It is drawn under a huge h, as an adopter's is.
    """

    def __init__(
        self,
        fitted: FittedModel,
        population: Population,
        panel: Panel,
        parsed: Parsed,
        design: FormulaDesign,
        known: Array,
        held: Array | None = None,
    ) -> None:
        self._fitted, self._known, self._panel = fitted, known, panel
        self._parsed, self._design = parsed, design
        self._held = np.full(len(known), UNKNOWN) if held is None else held
        waves, sides = self._panel.waves, self._parsed.sides
        last = waves.numbers[population.rows.nodes].max()
        #: The numbers of the waves that have anything to draw.
        self.waves = np.unique(
            waves.numbers[(known == UNKNOWN) & (waves.numbers <= last)]
        ).tolist()
        self._dynamic = list(filter(sides.reads_outcome, sides.inputs))
        if self._dynamic and sides.outcome.bare is None:
            raise ValueError(
                f"The outcome is {sides.outcome.text}, so a simulated one does not "
                "give the lags of its columns. Add the outcome to the table as a "
                "column, and lag that."
            )
        self._inputs = Context.of_everyone(self._panel, self._panel.table).inputs(
            sides.inputs
        )
        self._structure = structure_of(fitted.record, population.placement)
        self._network_of = wave_networks(self._structure.peers, waves)
        self._layout = fitted.coefficients.layout
        self._law = fitted.law(population)
        self._shocks = (
            shock_posterior(self._law, known)
            if isinstance(self._law, MixedLaw)
            else None
        )
        self._burn_ins: dict[int, int] = {}

    @classmethod
    def of_population(
        cls,
        fitted: FittedModel,
        population: Population,
        panel: Panel,
        parsed: Parsed,
        design: FormulaDesign,
    ) -> Self:
        """Draw every row afresh, but those that lack a lag or that the call holds."""
        known = population.known
        known = (
            np.full(population.rows.network.n_nodes, UNKNOWN)
            if known is None
            else known.copy()
        )
        # Whether these have adopted is for each history to say.
        nodes = population.identity.nodes
        is_drawn = np.zeros(len(known), dtype=bool)
        is_drawn[nodes] = ~panel.lacks_a_lag(parsed)[nodes]
        if panel.absent is not None:
            numbers = panel.waves.numbers
            is_drawn[panel.absent] = np.isin(numbers[panel.absent], numbers[nodes])
        if population.is_told is not None:
            is_drawn &= ~population.is_told
        known[is_drawn] = UNKNOWN
        return cls(fitted, population, panel, parsed, design, known)

    def sample(self, count: int, rng: np.random.Generator, verbose: int) -> Array:
        """Return the panel's rows × histories of classes."""
        draws = np.tile(self._known[:, None], count)
        params = np.tile(self._fitted.coefficients.flat, (count, 1))
        for each in self.run(params, draw_seed(rng), "Waves", verbose):
            draws[each.rows, each.histories] = each.classes.T
        return draws

    def run(
        self, params: Array, seed: int, label: str, verbose: int
    ) -> Iterator[Drawn]:
        """Draw a history for each row of flat coefficients."""
        largest = max(map(len, self._panel.waves.rows_by_wave))
        size = min(_ROWS_PER_BATCH // largest, 16 * _ROWS_PER_BATCH // len(self._known))
        batches = split_range(len(params), max(size, 1))
        drawn = (
            each
            for batch in batches
            for each in self._batch(params[batch], batch, seed)
        )
        return progress(drawn, len(batches) * len(self.waves), label, verbose)

    def _batch(self, params: Array, histories: slice, seed: int) -> Iterator[Drawn]:
        """Draw some histories together. ``h`` is histories × a wave's rows."""
        waves = self._panel.waves
        family = self._fitted.record.family
        count = len(params)
        # Each kind of coefficient, with a first axis of histories.
        kinds = Coefficients(
            *map(np.array, zip(*map(self._layout.split, params), strict=True))
        )
        past = self._past(count)
        offsets = self._offsets(kinds, np.random.default_rng([seed, histories.start]))
        for wave in self.waves:
            rows = waves.rows_by_wave[wave]
            h = np.einsum(
                "hrc,hc...->hr...", self._columns(wave, past), kinds.coef
            ) + offsets(rows)
            if past.adopted_in is not None:
                h[past.adopted_in[waves.persons[rows]].T < wave] = CERTAIN_DRIVE
            is_held = self._held[rows] != UNKNOWN
            h[:, is_held] = CERTAIN_DRIVE * family.encode(self._held[rows][is_held])
            network = side_by_side_copies(self._network_of(wave), kinds.beta)
            law = Law(
                network,
                self._structure.table,
                h.reshape(-1, *family.shape),
                np.ones(network.n_layers),
            )
            known = np.tile(self._known[rows], count)
            classes = self._draw(
                law,
                known,
                wave,
                np.random.default_rng([seed, histories.start, wave + 1]),
            )
            means = family.mean(
                law.h + local_field(network, law.table, classes).sum(axis=-1)
            )
            means[known != UNKNOWN] = family.encode(known[known != UNKNOWN])
            classes = classes.reshape(count, -1)
            past.values[rows] = classes.T  # from which the next wave's lags are read
            if past.adopted_in is not None:
                since = past.adopted_in[waves.persons[rows]]
                past.adopted_in[waves.persons[rows]] = np.where(
                    classes.T == 1, np.minimum(since, wave), since
                )
            yield Drawn(wave, histories, rows, classes, means.reshape(h.shape))

    def _draw(
        self, law: Law, known: Array, wave: int, rng: np.random.Generator
    ) -> Array:
        posterior = condition(law, known)
        if wave not in self._burn_ins:  # once, and on other numbers than the draws'
            own_rng = np.random.default_rng(wave)
            self._burn_ins[wave] = posterior.sampler(own_rng).burn_in
        sampler = posterior.sampler(rng, burn_in=self._burn_ins[wave])
        return sampler.draw(1, rng)[:, 0]

    def _past(self, count: int) -> History:
        known, waves, adopted_in = self._known, self._panel.waves, None
        if self._panel.absorbing:
            adopted_in = np.tile(first_waves(waves, known == 1)[:, None], count)
        return History(
            np.tile(np.where(known == UNKNOWN, np.nan, known)[:, None], count),
            adopted_in,
        )

    def _offsets(
        self, kinds: Coefficients, rng: np.random.Generator
    ) -> Callable[[Array], Array]:
        """Return a function from rows to histories × rows of the rest of their h."""
        peers, _, grouping = self._structure
        count = len(kinds.coef)
        shape = self._law.h.shape[1:]
        by_group = np.zeros((peers.n_nodes, 1))
        if isinstance(self._law, MixedLaw) and self._shocks is not None:
            by_group = kinds.sigma[:, 0] * draw_shocks(
                self._law, self._shocks, self._known, count, rng
            )
        elif grouping is not None:
            by_group = grouping.by_node(self._fitted.coefficients.effects)[:, None]

        def offsets(rows: Array) -> Array:
            degrees = peers.degrees()[rows, : kinds.degree.shape[1]]
            own = np.einsum("rl,hl...->hr...", degrees, kinds.degree)
            shared = self._fitted.record.family.for_each_class(by_group[rows].T)
            return own + shared + kinds.intercept.reshape(count, 1, *shape)

        return offsets

    def _columns(self, wave: int, past: History) -> Array:
        """Return histories × rows × columns."""
        import pandas as pd

        rows = self._panel.waves.rows_by_wave[wave]
        design = self._design
        count = past.values.shape[1]
        copies = np.tile(rows, count)
        inputs = {
            key: self._lagged(key, wave, past)
            if key in self._dynamic
            else values.iloc[copies].reset_index(drop=True)
            for key, values in self._inputs.items()
        }
        values = design.values(self._parsed, inputs, len(copies))
        table = pd.DataFrame(
            design.filled(design.columns(values, len(copies))),
            columns=design.names,
            copy=False,
        )
        matrix = self._fitted.matrix_after_steps(table)
        return dense(matrix).reshape(count, len(rows), -1)

    def _lagged(self, key: Hashable, wave: int, past: History) -> Any:
        """Compute an input that follows the draws, for each history in turn."""
        import pandas as pd

        lagger, lags = self._panel.lagger, self._parsed.sides.lags
        if isinstance(key, PeerTerm):
            given = self._given_to_peers(key, wave, past)
            by_layer = {
                name: lagger.gather(key._replace(layer=name), wave, given).T.ravel()
                for name in self._panel.layers(key)
            }
            table = pd.DataFrame(by_layer)
            return table if len(by_layer) > 1 else table.iloc[:, 0]
        classes = self._fitted.classes
        if len(classes) > 2 and has_a_mean(key, lags):  # of the classes' own values
            past = History(np.append(classes, np.nan)[_numbers(past.values)])
        values = lagger.in_wave(key, wave, lags, past).T.ravel()
        if len(classes) == 2 or has_a_mean(key, lags):
            return pd.Series(values)
        return pd.Series(classes).reindex(_numbers(values)).reset_index(drop=True)

    def _given_to_peers(self, key: PeerTerm, wave: int, past: History) -> Array:
        """Return a peer term's source, as the wave's rows × histories."""
        count = past.values.shape[1]
        copies = np.tile(self._panel.waves.rows_by_wave[wave], count)
        columns = {
            name: self._lagged(name, wave, past)
            if self._parsed.sides.reads_outcome(name)
            else self._panel.table[name].iloc[copies]
            for name in columns_behind(key)
        }
        values = source_values(key.source, columns, len(copies))
        return values.to_numpy(float, na_value=np.nan).reshape(count, -1).T


def _numbers(values: Array) -> Array:
    """Turn classes as floats into their numbers, with -1 for NaN."""
    return np.nan_to_num(values, nan=-1).astype(int)
