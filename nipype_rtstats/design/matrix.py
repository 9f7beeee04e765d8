"""The design: named regressors whose rows can be had for any volume."""

import re
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from nipype_rtstats._errors import InputError, listing
from nipype_rtstats._types import Array
from nipype_rtstats.design.contrasts import parse_contrast
from nipype_rtstats.design.drift import Drift
from nipype_rtstats.design.events import Event, EventTrain, check_event
from nipype_rtstats.design.periodic import check_dimension, fourier_basis, period_in_frames
from nipype_rtstats.design.responses import response_bases

MOST_REGRESSORS = 500
# Columns of a ready-made table that get no contrast unless the user asks for one.
_NUISANCE = re.compile(r"constant|intercept|(drift|cosine)_?\d+|(trans|rot)_[xyz].*", re.IGNORECASE)
# Rows are computed this many at a time, so that a frame seldom waits for its own.
_CHUNK = 64

_Columns = Callable[[Array], Array]


def _table_columns(table: Mapping[str, ArrayLike]) -> tuple[_Columns, int]:
    try:
        values = np.column_stack([np.asarray(table[name], dtype=float) for name in table])
    except ValueError as error:
        raise InputError(f"A table needs numeric columns of one length: {error}.") from error
    if values.shape[1] != len(list(table)) or not np.isfinite(values).all():
        raise InputError("Every column of a table must hold one finite number per volume.")
    return (lambda volumes: values[np.minimum(volumes, len(values) - 1)]), len(values)


class Design:
    """Regressors for a run. Make one with `from_events`, `from_period` or `from_table`.

    A row depends only on its volume's number, so the length of the run need not be known.

    Parameters
    ----------
    names : sequence of str
        The names of the columns, all different.
    parts : sequence of callable
        Each takes volume numbers and returns some of the columns, as (volumes, columns).
    conditions : mapping of str to sequence of str
        For each condition, the columns that its name stands for in a contrast.
    n_rows : int, optional
        How many volumes the parts can describe. Default: any number.

    Attributes
    ----------
    names : tuple of str
        The columns: nuisance first, and conditions last.
    conditions : tuple of str
        The names that are of interest, each of which is a contrast against baseline.

    Examples
    --------
    >>> design = Design.from_events([(10, 20, "face"), (50, 20, "house")], tr=2, drift_order=1)
    >>> design.names
    ('constant', 'drift_1', 'face', 'house')
    >>> design.rows([9]).round(2)
    array([[1.  , 0.09, 0.97, 0.  ]])
    >>> design.contrast("face - house")
    array([[ 0.,  0.,  1., -1.]])
    """

    def __init__(
        self,
        names: Sequence[str],
        parts: Sequence[_Columns],
        conditions: Mapping[str, Sequence[str]],
        n_rows: int | None = None,
    ) -> None:
        twice = sorted({name for name in names if names.count(name) > 1})
        if twice:
            raise InputError(f"Two regressors have the name {listing(twice)}. Rename one.")
        if len(names) > MOST_REGRESSORS:
            raise InputError(
                f"The design has {len(names)} regressors, and the limit is {MOST_REGRESSORS}. "
                "Use fewer conditions or confounds."
            )
        self.names, self.conditions = tuple(names), tuple(conditions)
        self._parts, self._n_rows = tuple(parts), n_rows
        unit = np.eye(len(names))
        self._terms = {
            name: unit[[self.names.index(column) for column in columns]]
            for name, columns in conditions.items()
        }
        self._terms |= {name: unit[[i]] for i, name in enumerate(names) if name not in conditions}
        self._chunk: tuple[int, Array] | None = None
        self._trains: dict[str, EventTrain] = {}

    @classmethod
    def from_events(
        cls,
        events: Iterable[Sequence[Any]],
        tr: float,
        *,
        hrf: str = "spm",
        drift_order: int = 3,
        high_pass: float | None = None,
        n_volumes: int | None = None,
        confounds: Mapping[str, ArrayLike] | None = None,
        discard: int = 0,
        start_time: float = 0.0,
        conditions: Iterable[str] = (),
    ) -> "Design":
        """Convolve events with a response, and add drift and confounds.

        Parameters
        ----------
        events : iterable of Event or tuple
            Each is (onset, duration, condition) in seconds, with an amplitude if wanted.
        tr : float
            Seconds between volumes.
        hrf : str
            ``spm`` or ``glover``, optionally with ``+derivative`` or ``+derivative+dispersion``;
            ``fir:BINS``; ``square:DELAY``; ``poisson:LAMBDA``; ``gamma:DELAY,DISPERSION``.
        drift_order : int
            The highest power of time, from 0 (a constant alone) to 10.
        high_pass : float, optional
            Adds the cosines with a period of at least this many seconds. Needs `n_volumes`.
        n_volumes : int, optional
            Stored volumes, discarded ones counted.
        confounds : mapping of str to array_like, optional
            Named columns with a value for every stored volume.
        discard : int
            Volumes before the first one that is analysed.
        start_time : float
            The time in seconds at which volume 0 is sampled, on the clock of the onsets.
        conditions : iterable of str
            Names that get regressors even if they have no events yet.

        Returns
        -------
        Design
            Its columns are the drift, the confounds, and then the conditions sorted by name.
        """
        _check_tr(tr)
        bases = response_bases(hrf, tr)
        grouped: dict[str, list[Event]] = {name: [] for name in conditions}
        for event in map(check_event, events):
            grouped.setdefault(event.condition, []).append(event)
        trains = {name: EventTrain(grouped[name]) for name in sorted(grouped)}
        parts = [
            lambda volumes, train=train: train.regressors(start_time + volumes * tr, bases)
            for train in trains.values()
        ]
        names = [name + basis.suffix for name in trains for basis in bases]
        tested = {name: [name + b.suffix for b in bases if b.tested] for name in trains}
        drift = Drift.plan(drift_order, high_pass, tr, n_volumes, discard)
        design = cls._with_nuisance(names, parts, tested, drift, confounds)
        design._trains = trains
        return design

    @classmethod
    def from_period(
        cls,
        period: float,
        tr: float,
        *,
        dimension: int = 6,
        name: str = "task",
        drift_order: int = 1,
        high_pass: float | None = None,
        n_volumes: int | None = None,
        confounds: Mapping[str, ArrayLike] | None = None,
        discard: int = 0,
    ) -> "Design":
        """Span any response that repeats every `period` seconds, by a truncated Fourier series.

        Use it for a periodic task whose response has an unknown shape or delay.

        Parameters
        ----------
        period : float
            Seconds in one cycle of task and rest.
        tr : float
            Seconds between volumes.
        dimension : int
            Columns in the series: a cosine and a sine for each harmonic, so an even number.
        name : str
            The name of the contrast that tests all of those columns together.
        drift_order : int
            The highest power of time, from 0 (a constant alone) to 10.
        high_pass : float, optional
            Adds the cosines with a period of at least this many seconds. Needs `n_volumes`.
        n_volumes : int, optional
            Stored volumes, discarded ones counted.
        confounds : mapping of str to array_like, optional
            Named columns with a value for every stored volume.
        discard : int
            Volumes before the first one that is analysed.

        Returns
        -------
        Design
            Its columns are the drift, the confounds, and then the series.

        Examples
        --------
        >>> Design.from_period(40, tr=2, dimension=2).names
        ('constant', 'drift_1', 'task_cos_1', 'task_sin_1')
        """
        _check_tr(tr)
        frames = period_in_frames(period, tr)
        check_dimension(dimension, frames)
        names = [f"{name}_{f}_{k + 1}" for k in range(dimension // 2) for f in ("cos", "sin")]
        parts = [lambda volumes: fourier_basis(volumes - discard, frames, dimension)]
        drift = Drift.plan(drift_order, high_pass, tr, n_volumes, discard)
        return cls._with_nuisance(names, parts, {name: names}, drift, confounds)

    @classmethod
    def _with_nuisance(
        cls,
        task_names: list[str],
        task_parts: Sequence[_Columns],
        conditions: Mapping[str, Sequence[str]],
        drift: Drift,
        confounds: Mapping[str, ArrayLike] | None,
    ) -> "Design":
        names, n_rows = drift.names, None
        parts: list[_Columns] = [drift.regressors]
        if confounds is not None and len(list(confounds)):
            columns, n_rows = _table_columns(confounds)
            names += [str(name) for name in confounds]
            parts.append(columns)
        # A condition keeps its name, even if that is "constant".
        taken, unique = {*task_names, *conditions}, []
        for name in names:
            while name in taken:
                name += "_"
            taken.add(name)
            unique.append(name)
        return cls(unique + task_names, [*parts, *task_parts], conditions, n_rows)

    @classmethod
    def from_table(
        cls, table: Mapping[str, ArrayLike], *, confounds: Mapping[str, ArrayLike] | None = None
    ) -> "Design":
        """Use named columns as they are, with one row per stored volume. Nothing is added.

        Parameters
        ----------
        table : mapping of str to array_like
            The columns, a constant among them if one is wanted. Each is a condition, unless it is
            constant or named like a nuisance: ``drift_1``, ``cosine_1``, ``trans_x``, ``rot_x``.
        confounds : mapping of str to array_like, optional
            More columns, which come first and are not conditions.

        Returns
        -------
        Design
            It has rows for as many volumes as the shorter of the two tables.

        Examples
        --------
        >>> Design.from_table({"constant": [1, 1, 1], "tap": [0, 1, 0]}).conditions
        ('tap',)
        """
        sizes, parts, names = [], [], []
        for given in (confounds, table) if confounds is not None else (table,):
            columns, n_rows = _table_columns(given)
            sizes.append(n_rows)
            parts.append(columns)
            names += [str(name) for name in given]
        conditions = {
            str(name): [str(name)]
            for name in table
            if not _NUISANCE.fullmatch(str(name)) and not _is_level(np.asarray(table[name], float))
        }
        return cls(names, parts, conditions, min(sizes))

    def _with_blanks(self, names: Sequence[str]) -> "Design":
        """Put columns of zeros in front, for regressors that are measured as the frames come."""
        columns = {
            name: [self.names[i] for i in rows.argmax(axis=1)]
            for name, rows in self.default_contrasts().items()
        }
        parts = [lambda volumes: np.zeros((len(volumes), len(names))), *self._parts]
        design = Design([*names, *self.names], parts, columns, self._n_rows)
        design._trains = self._trains
        return design

    def _add_events(self, events: Iterable[Event]) -> None:
        """Add events to the regressors of their conditions, where the design has such."""
        for event in events:
            if event.condition in self._trains:
                self._trains[event.condition].add(event)
        self._chunk = None

    def rows(self, volumes: ArrayLike) -> Array:
        """Return the design's rows for some volumes.

        Parameters
        ----------
        volumes : int or array_like of int
            Volume numbers, from 0, with discarded volumes counted.

        Returns
        -------
        ndarray, shape (volumes, regressors)
            The columns are in the order of `names`.
        """
        wanted = np.atleast_1d(np.asarray(volumes, dtype=np.int64))
        if len(wanted) and wanted.min() < 0:
            raise InputError(f"Volumes count from 0, so there is no volume {wanted.min()}.")
        if len(wanted) and self._n_rows is not None and wanted.max() >= self._n_rows:
            raise InputError(
                f"The design or confound table has {self._n_rows} rows, but the run has at least "
                f"{wanted.max() + 1} volumes. Give one row per volume."
            )
        rows = np.empty((len(wanted), len(self.names)))
        for i, volume in enumerate(wanted.tolist()):
            first = volume - volume % _CHUNK
            if self._chunk is None or self._chunk[0] != first:
                chunk = np.arange(first, first + _CHUNK)
                self._chunk = first, np.hstack([part(chunk) for part in self._parts])
            rows[i] = self._chunk[1][volume - first]
        return rows

    def contrast(self, expression: str) -> Array:
        """Turn an expression into the weights that an estimator's ``test`` takes.

        Parameters
        ----------
        expression : str
            Arithmetic on the names of conditions or columns, such as ``(face + house) / 2``.
            ``;`` separates the rows of an F test. Quote a name that reads like an expression.

        Returns
        -------
        ndarray, shape (rows, regressors)
            A condition that has several tested columns gives a row for each.

        Raises
        ------
        InputError
            If the expression cannot be read, or a name is unknown.
        """
        return parse_contrast(expression, self._terms)

    def default_contrasts(self) -> dict[str, Array]:
        """Return each condition against baseline: an F test where it has several columns.

        Returns
        -------
        dict of str to ndarray
            Weights (rows, regressors) by the condition's name.
        """
        return {name: self._terms[name].copy() for name in self.conditions}


def _is_level(column: Array) -> bool:
    return bool(column[0] != 0 and (column == column[0]).all())


def _check_tr(tr: float) -> None:
    if not 0 < tr < np.inf:
        raise InputError(f"The TR must be a positive number of seconds, not {tr}.")
