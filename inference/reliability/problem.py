"""A question put to a model, checked and prepared once."""

import os
import warnings
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pymc as pm
import xarray as xr
from numpy.typing import NDArray
from pytensor.graph.traversal import ancestors

from ...data import limits
from ...data.errors import InputError, listing, suggest
from ...data.workers import one_thread
from .. import graph
from . import answers, fallback, methods, shared
from .draws import central, changed_observations, held_values
from .limit_state import Functions, LimitState, OutOfBudget, Tally, margin
from .transform import Unsupported

METHODS = ("auto", "monte-carlo", "form", "sorm", "importance", "subset")
_SPELLINGS = {
    "mc": "monte-carlo",
    "importance-sampling": "importance",
    "subset-simulation": "subset",
}
_LEAST_FOR_CHECK = 2_000_000
_BUDGET = 100_000_000
_BUDGET_OVER_DRAWS = 300_000_000


def settings_of(
    method: str, target_cov: float, random_seed: graph.Seed, cores: int | None
) -> methods.Settings:
    name = str(method).casefold().replace("_", "-").replace(" ", "-")
    name = _SPELLINGS.get(name, name)
    if name not in METHODS:
        raise InputError(f'"{method}" is not a method. {suggest(name, METHODS, "methods")}')
    if not 0 < target_cov < 1 or (cores is not None and cores < 1):
        raise InputError("target_cov must be between 0 and 1, and cores at least 1.")
    return methods.Settings(
        name, target_cov, graph.seed_of(random_seed), cores or os.cpu_count() or 1
    )


class Problem:
    """A model's limit state, with whichever variables are to be held."""

    def __init__(
        self,
        model: pm.Model,
        name: str,
        seed: int,
        posterior: Any = None,
        epistemic: Sequence[str] = (),
        draws: int = 1000,
        balance: bool = True,
    ) -> None:
        if not 1 <= draws <= limits.DRAWS:
            raise InputError(f"draws must be from 1 to {limits.DRAWS:,}.")
        self.model, self.name, self.held, self.notes = model, name, None, []
        upstream = graph.free_ancestors(model, [margin(model, name)])
        if posterior is None and (
            ignored := [v.name for v in graph.learned_variables(model) if v in upstream]
        ):
            self._tell(
                f"The model's {'potentials and ' * bool(model.potentials)}observations are not "
                f"used: {listing(ignored)} follow their priors. Pass posterior=fit(model) to use "
                "them."
            )
        read = set(ancestors([model[name]]))
        if again := [v.name for v in model.observed_RVs if v in read]:
            self._tell(
                f"g depends on {listing(again)}, which is drawn afresh and not held at its "
                "observed value. To use that value, give it as pm.Data."
            )
        if changed := changed_observations(model, posterior):
            self._tell(
                f"The posterior was fitted to other values of {listing(changed)} than the model "
                "now has. Fit again to use those."
            )
        if posterior is not None or len(epistemic):
            self.held = held_values(model, name, posterior, epistemic, draws, seed)
        self.posterior, self.reasons = posterior, self._doubts()
        self._whole: Problem | None = None
        self.functions, self.unmapped = None, ""
        try:
            self.functions = Functions(model, name, self.held.first() if self.held else {}, balance)
        except Unsupported as error:
            self.unmapped = f'"{error}" has no map from standard normal space'

    def _doubts(self) -> list[str]:
        """Why no answer to this question could be trusted."""
        model, reasons = self.model, list(self.held.reasons if self.held else ())
        fitted = [model[key] for key in (self.held.fitted if self.held else ())]
        drawn = set(ancestors([model[self.name]], blockers=fitted)) - set(fitted)
        if names := [
            v.name for v in model.free_RVs if v in drawn and graph.is_constrained(model, v)
        ]:
            reasons.append(
                f"The transform that confines {listing(names)} acts only in a fit, and is left "
                "out here. Put it in the graph, with a sort or pm.Truncated, or pass a posterior."
            )
        return reasons

    def _tell(self, note: str) -> None:
        if note not in self.notes:
            self.notes.append(note)
            warnings.warn(note, stacklevel=4)

    def state(self, budget: int = _BUDGET, data: Mapping[str, NDArray] | None = None) -> LimitState:
        """The limit state, at the central draw if there are draws, with `data` replaced."""
        if self.functions is None:
            raise InputError(f"{self.unmapped}, so only plain simulation applies.")
        rows = self.held.rows() if self.held else np.zeros((1, 0))
        state = LimitState(self.functions, budget, rows[central(rows)] if rows.size else None)
        for at, variable in enumerate(self.functions.shared):
            state.data[at] = (data or {}).get(variable.name or "", state.data[at])
        return state

    def _simulated(
        self, settings: methods.Settings, budget: int, data: Mapping[str, NDArray]
    ) -> tuple[Any, Tally]:
        self._tell(f"{self.unmapped}, so this falls back to plain simulation, which is slow.")
        tally = Tally(budget)
        simulation = fallback.Simulation(self.model, self.name, self.held, data, settings.seed)
        if self.held:
            return simulation.per_draw(self.model, self.held, tally), tally
        return simulation.estimate(tally, settings), tally

    def _mapped(
        self, settings: methods.Settings, budget: int, data: Mapping[str, NDArray]
    ) -> tuple[Any, Tally]:
        state = self.state(budget, data)
        if self.held is None:
            return methods.analyse(state, settings), state.tally
        rows = self.held.rows()
        # Draws that are alike, as those of a discrete variable are, share their answer.
        distinct, back = np.unique(rows, axis=0, return_inverse=True)
        try:
            found = shared.per_draw(state, distinct, settings)
        except OutOfBudget:
            raise InputError(
                f"max_evaluations of {budget:,} is too few for {len(rows):,} draws. "
                "Allow at least a million, and 2,000 for each draw."
            ) from None
        found.replicates = found.replicates[back.ravel()]
        return found, state.tally

    def _undrawn(
        self, table: xr.Dataset, settings: methods.Settings, room: int, data: Mapping[str, NDArray]
    ) -> xr.Dataset:
        """Check a mean over prior draws by integrating those variables out instead.

        A value too rare to be drawn may carry the mean, and the draws cannot show that.
        """
        assert self.held is not None
        if room < _LEAST_FOR_CHECK + 2000 * bool(self.held.fitted) * np.prod(self.held.shape):
            return table
        if self._whole is None:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore")  # they have been given once
                self._whole = Problem(self.model, self.name, settings.seed, self.posterior)
        if self._whole.functions is None:
            return table
        whole = self._whole.solve(replace(settings, method="auto"), room, data)
        table["evaluations"] += whole["evaluations"]
        mean, direct = answers.overall(table), answers.overall(whole)
        if direct.cov < 1 and direct.excess_over(replace(mean, cov=min(mean.cov, 0.25))) > 1:
            reason = (
                "Each draw's pf stands, but predictive_pf is too low, because the values that "
                f"carry it were not drawn. Without epistemic, it is {direct.pf:.3g}."
            )
            table.attrs |= {"trusted": 0, "reason": f"{table.attrs['reason']} {reason}".strip()}
        return table

    def solve(
        self,
        settings: methods.Settings,
        budget: float | None,
        data: Mapping[str, NDArray] | None = None,
    ) -> xr.Dataset:
        if budget is not None and not 1 <= budget < np.inf:
            raise InputError("max_evaluations must be finite and at least 1.")
        if self.held and settings.method in ("form", "sorm", "subset"):
            raise InputError(
                f'method="{settings.method}" gives one probability. With posterior or epistemic, '
                "use auto, importance or monte-carlo."
            )
        usual = _BUDGET_OVER_DRAWS if self.held else _BUDGET
        run, usual = (self._mapped, usual) if self.functions else (self._simulated, fallback.BUDGET)
        # Matrices here are small, and one thread adds them up in the same order on any machine.
        with one_thread():
            found, tally = run(settings, int(budget or usual), data or {})
        found.notes[:0] = self.notes
        found.reasons += self.reasons
        if not self.held:
            return answers.one(found, tally, settings.seed)
        table = answers.many(found, self.held, tally, settings)
        return self._undrawn(table, settings, tally.left, data or {}) if self.held.drawn else table
