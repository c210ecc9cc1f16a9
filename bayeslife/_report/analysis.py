"""What a report is about: ranked results for all the data, or for each group of them."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

from bayeslife._checks.lack_of_fit import lack_of_fit_warnings
from bayeslife._report.covariate_settings import CovariateSettings
from bayeslife._report.ranking import Ranking
from bayeslife._results.failure import Failure
from bayeslife._results.predictions import ensemble_of
from bayeslife._results.result import specification_of
from bayeslife._support.errors import ModelError, gathering
from bayeslife._workflow.comparison import by_group, group_column, group_name, named_results


@dataclass(frozen=True, eq=False)
class Analysis:
    """Rankings by group, of which ungrouped data have one, named "". `lost` says why a group has none."""

    rankings: Mapping[str, Ranking]
    use: Any = None
    lost: tuple[tuple[str, str], ...] = ()

    @classmethod
    def of(cls, results: Any, use: Any = None) -> "Analysis":
        if (groups := by_group(results)) is None:
            return cls({"": Ranking.of(results)}, use)
        rankings, lost = {}, []
        for label, own in groups.items():
            name, named = group_name(group_column(results), label), named_results(own)
            if all(isinstance(result, Failure) for result in named.values()):
                lost += [(f"{model} ({name})", result.warnings[0]) for model, result in named.items()]
            else:
                rankings[name] = Ranking.of(named)
        if not rankings:
            raise ModelError(
                " ".join(["No group could be fitted.", *(f"{name}: {why}" for name, why in lost)])
            )
        return cls(rankings, use, tuple(lost))

    @cached_property
    def settings(self) -> dict[str, CovariateSettings | None]:
        return {
            group: CovariateSettings.of(list(r.fitted.values()), self.use)
            for group, r in self.rankings.items()
        }

    @property
    def best(self) -> dict[str, Any]:
        """Each group's best result."""
        return {group: ranking.results[ranking.best] for group, ranking in self.rankings.items()}

    def _warnings_of_best(self, group: str) -> list[str]:
        """Those that a fit does not raise: of lack of fit, and of conditions of use that it cannot reach."""
        result, settings = self.best[group], self.settings[group]
        with gathering() as of_use:
            if settings and settings.n_uses:
                ensemble_of(result).cases(settings.newdata(slice(settings.n_uses)))
        return [*lack_of_fit_warnings(specification_of(result)), *of_use]

    def warnings(self) -> list[tuple[str, str]]:
        """Each warning once, after what it is about."""
        owners: dict[str, list[str]] = {}
        for group, ranking in self.rankings.items():
            own = self._warnings_of_best(group)
            for names, text in (*ranking.warnings(), *((str(ranking.best), text) for text in own)):
                owners.setdefault(text, []).append(f"{names} ({group})" if names and group else names)
        return [(", ".join(filter(None, names)) or "Data", text) for text, names in owners.items()] + list(
            self.lost
        )
