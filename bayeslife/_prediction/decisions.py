"""Questions that a decision turns on, gathered for every kind of result."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from bayeslife._families.competing import Competing
from bayeslife._observations.observations import NO_MODE
from bayeslife._prediction.characteristics import Characteristics
from bayeslife._prediction.contrasts import Contrasts
from bayeslife._prediction.curves import cumulative_hazard_after, read_age
from bayeslife._prediction.ensemble import Interval, Member, Scale, read_grid
from bayeslife._prediction.forecast import Forecasts
from bayeslife._prediction.incidence import Incidence
from bayeslife._prediction.population import with_columns
from bayeslife._support.errors import DataError, ModelError, suggest
from bayeslife._support.types import Array


class Decisions(Contrasts, Forecasts, Incidence):
    """Questions that a decision turns on."""

    def probability_met(
        self, time: ArrayLike, reliability: float, newdata: Any = None, given: float = 0, level: float = 0.95
    ) -> pd.DataFrame:
        """The posterior probability that a reliability requirement is met.

        Parameters
        ----------
        time : float or array-like
            The age at which the requirement applies.
        reliability : float
            The least share of units that must survive to that age.
        newdata, given, level
            As for `survival`.

        Returns
        -------
        pandas.DataFrame
            The frame of `survival`, followed by the ``required`` reliability and the ``probability`` that
            the true one is at least that.
        """
        if not self._is_posterior:
            raise ModelError(
                "The probability that a requirement is met needs a posterior: use fit() or sample(). An "
                "estimate shows it with 95% confidence if survival(time, level=0.9) has `lower` above it."
            )
        required = read_grid("reliability", reliability, highest=1)
        if len(required) > 1:
            raise DataError(f"reliability must be one number, not {reliability!r}.")
        frame, times = self.survival(time, newdata, given, level), read_grid("time", time)
        cases, index = self._cases(newdata).distinct()
        probability = np.empty((len(cases), len(times)))
        with np.errstate(divide="ignore"):
            most = -np.log(required[0])
        for rows, points, hazards in self._blocks(cumulative_hazard_after(read_age(given)), cases, times):
            probability[rows, points] = (hazards <= most).mean(axis=0)
        return with_columns(frame, required=required[0], probability=probability[index].ravel())

    def without_mode(self, *modes: Any) -> "WithoutModes":
        """The life there would be if some failure modes were designed out and the others stayed as they are.

        Parameters
        ----------
        *modes : str
            The modes to remove. At least one must remain.

        Returns
        -------
        WithoutModes
            It predicts like this result, with ``survival``, ``quantile``, ``mean``, ``forecast`` and the rest.
        """
        known, removed = self._failure_modes(), [str(mode) for mode in modes]
        if not removed:
            raise ModelError(f"Name the failure modes to remove, out of {known}.")
        for mode in (mode for mode in removed if mode not in known):
            raise ModelError(f"{mode!r} is not a failure mode here. {suggest(mode, known)}")
        kept = [mode for mode in known if mode not in removed]
        if not kept:
            raise ModelError("Without any of its failure modes nothing would ever fail. Keep at least one.")
        return WithoutModes(self, tuple(_with_modes(member, kept) for member in self._members()))


def _with_modes(member: Member, kept: list[str]) -> Member:
    """The model of some modes alone, with their columns of the parameter vectors."""
    whole, observations = member.specification, member.specification.observations
    assert isinstance(whole.family, Competing)
    family = Competing({mode: whole.family.modes[mode] for mode in kept})
    # Removed modes go last: their units have still failed, and so take no part in a forecast.
    order = (*kept, *(mode for mode in observations.modes if mode not in kept))
    codes = np.array([*map(order.index, observations.modes), NO_MODE])[observations.mode]
    prefixes = tuple(f"{mode}:" for mode in kept)
    part = replace(
        whole,
        family=family,
        observations=replace(observations, mode=codes, modes=order),
        formulas={name: formula for name, formula in whole.formulas.items() if name in family._names},
        fixed={name: value for name, value in whole.fixed.items() if name.startswith(prefixes)},
        given_priors={},
    )
    return Member(part, member.vectors[:, pd.Index(whole.layout.names).get_indexer(part.layout.names)])


@dataclass(frozen=True, eq=False, repr=False)
class WithoutModes(Characteristics, Decisions):
    """A result with some of its failure modes removed, which predicts like the result."""

    _source: Decisions
    _parts: tuple[Member, ...]

    def _members(self) -> list[Member]:
        return list(self._parts)

    def _interval(self, values: Array, level: float, scale: Scale) -> Interval:
        return self._source._interval(values, level, scale)

    def __repr__(self) -> str:
        kept = self._failure_modes()
        removed = self._parts[0].specification.observations.modes[len(kept) :]
        return f"<life without {', '.join(removed)}: failures by {', '.join(kept)} remain>"

    @property
    def _is_posterior(self) -> bool:
        return self._source._is_posterior
