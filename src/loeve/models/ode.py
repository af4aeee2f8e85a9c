"""Continuous-time models."""

import warnings
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from loeve._runtime.arrays import Floats
from loeve._runtime.errors import DataError, DataWarning
from loeve._runtime.limits import MAX_STATES, check_limit
from loeve.data.columns import find_column
from loeve.data.run import gap_rows
from loeve.fitting.candidate import Candidate
from loeve.fitting.settings import Settings
from loeve.fitting.structure import Structure, hidden_names
from loeve.fitting.training import Training
from loeve.models import settings
from loeve.models.dynamic import DynamicModel
from loeve.models.simulation import Simulation
from loeve.search.ode import search_ode
from loeve.sources.runs import as_names
from loeve.systems.formulas import parse
from loeve.systems.free_run import with_hold
from loeve.systems.point import jacobian_at, rates_at, step_from
from loeve.systems.system import is_staircase

_HOLDS = ("auto", "zero", "linear")


class ODE(DynamicModel):
    """Learns the rates of change of `outputs` from themselves and `inputs`, and integrates them.

    `time` names a column; without one, `dt` is the step. `hold` says whether inputs stay constant ("zero") or
    move linearly between rows. `hidden` adds unmeasured states, named hidden1, hidden2 and so on. By state:
    `depends` lists what the learnt rate may use, `known` is a formula added to it, and `bounds` is a pair that
    it never leaves. `refine` is whether to refine on simulation error, and `linear` keeps to linear terms.
    """

    def __init__(
        self,
        outputs: Sequence[str] | str,
        inputs: Sequence[str] | str = (),
        time: str | None = None,
        *,
        dt: float | None = None,
        hold: str = "auto",
        hidden: int = 0,
        depends: Mapping[str, Sequence[str]] | None = None,
        known: Mapping[str, str] | None = None,
        bounds: Mapping[str, tuple[float | None, float | None]] | None = None,
        refine: bool | str = "auto",
        linear: bool = False,
        method: settings.Method = "auto",
        max_terms: int | None = None,
        random_state: Any = 0,
    ) -> None:
        self.outputs, self.inputs, self.time, self.dt = outputs, inputs, time, dt
        self.hold, self.hidden, self.depends, self.known, self.bounds = hold, hidden, depends, known, bounds
        self.refine, self.linear = refine, linear
        self.method, self.max_terms, self.random_state = method, max_terms, random_state

    def _search(self, training: Training, chosen: Settings) -> Candidate:
        return search_ode(training, self._structure(chosen), chosen)

    def _structure(self, chosen: Settings) -> Structure:
        columns, hidden = self._columns, settings.whole("hidden", self.hidden, 0)
        check_limit(
            "The number of states", len(columns.outputs) + hidden, MAX_STATES, "Ask for fewer hidden states."
        )
        if hidden and (chosen.published or chosen.refine is False):
            raise ValueError(
                "Hidden states are found by refinement, so they need method='auto' and refine not False."
            )
        states = [*map(str, columns.outputs), *hidden_names(hidden)]
        names = (*states, *map(str, columns.inputs))
        if len(set(names)) < len(names):
            raise DataError(
                "The names hidden1, hidden2, ... belong to the hidden states. Rename that column."
            )
        depends, known = np.ones((len(states), len(names)), dtype=bool), [""] * len(states)
        for state, allowed in settings.by_name("depends", self.depends, states).items():
            depends[state] = np.isin(
                range(len(names)),
                [settings.position("depends", name, names) for name in as_names(allowed)],
            )
        for state, text in settings.by_name("known", self.known, states).items():
            parse(text, names)
            known[state] = text
        hold = settings.one_of("hold", self.hold, *_HOLDS)
        return Structure(names, hidden, depends, tuple(known), *settings.bounds(self.bounds, states), hold)

    def simulate(
        self,
        run: Any,
        warmup: int | None = None,
        draws: int = 40,
        level: float = 0.95,
        kind: str = "observation",
        hold: str | None = None,
    ) -> Simulation:
        """Run freely on the run's inputs, reading its outputs in the first `warmup` rows only.

        `draws` is the size of the ensemble behind the bands; 0 gives the single curve alone. The bands are for
        new observations, or with `kind="mean"` for the model's own uncertainty. `hold` overrides the fitted one.
        """
        data, warmup = self._read(run, warmup)
        for gap in gap_rows(data.time)[:1] if self.inputs_ else ():
            warnings.warn(
                f"The run has a gap before time {data.time[gap]:.6g}, which is simulated as any other step. If "
                "the inputs moved in it, later rows are wrong: split the run with loeve.split_runs.",
                DataWarning,
                stacklevel=2,
            )
        hold = self.hold_ if hold is None else settings.one_of("hold", hold, *_HOLDS)
        if hold == "auto":
            hold = "zero" if is_staircase(data.inputs) else "linear"
        return self._simulate(with_hold(self._fit.system, hold), data, warmup, draws, level, kind)

    def rates(self, x: ArrayLike, u: ArrayLike = ()) -> Floats:
        """dx/dt at the state x (outputs, then hidden states) and the inputs u. Rows of points work too."""
        return rates_at(self._system, *self._point(x, u))

    def jacobian(self, x: ArrayLike, u: ArrayLike = ()) -> tuple[Floats, Floats]:
        """The derivatives of `rates`: A with respect to the state, and B with respect to the inputs."""
        return jacobian_at(self._system, *self._point(x, u))

    def step(self, x: ArrayLike, u: ArrayLike = (), dt: float | None = None) -> Floats:
        """The state after `dt` (by default the training step) with u held, just as `simulate` computes it."""
        return step_from(self._system, *self._point(x, u), self._fit.step if dt is None else dt)

    def _point(self, x: Any, u: Any) -> tuple[ArrayLike, ArrayLike]:
        if not (hasattr(x, "keys") or hasattr(u, "keys")):  # A controller's arrays pass straight through.
            return x, u
        return _in_order(x, self.states_), _in_order(u, self._feature_names[len(self.states_) :])

    @property
    def hold_(self) -> str:
        """The hold that was fitted. It stays "auto" if the training inputs never moved."""
        return self._system.hold

    @property
    def states_(self) -> list[str]:
        """The names of the entries of x."""
        return list(self._system.names[: self._system.n_states])

    @property
    def warmup_(self) -> int:
        """The warm-up that `simulate` takes by default: one row, and five more for each hidden state."""
        return 1 + 5 * (self._system.n_states - self._system.n_outputs)

    @property
    def _equation_names(self) -> list[str]:
        return self.states_

    @property
    def _feature_names(self) -> list[str]:
        return list(self._system.names)

    def _equation_title(self, equation: int) -> str:
        known = self._system.known[equation]
        return f"d({self.states_[equation]})/dt" + (f" − ({known})" if known else "")

    def _overview(self) -> Iterator[str]:
        yield from super()._overview()
        if hidden := self.states_[len(self.outputs_) :]:
            yield f"Hidden states: {', '.join(hidden)}"
        if self.inputs_:
            rules = {
                "zero": "are held",
                "linear": "move linearly",
                "auto": "are held if they are steps, and otherwise move linearly,",
            }
            yield f"Inputs {rules[self.hold_]} between rows"


def _in_order(given: Any, names: Sequence[str]) -> ArrayLike:
    """A dict, series or frame that is labelled with text is read by name, and anything else by position."""
    labels = list(given.keys()) if hasattr(given, "keys") else []
    if any(isinstance(label, str) for label in labels):
        return np.transpose([given[find_column(name, labels)] for name in names])
    return given
