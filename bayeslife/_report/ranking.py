"""A comparison cut down to what fits a page or a terminal."""

from dataclasses import dataclass
from typing import Any

import pandas as pd

from bayeslife._results.failure import Failure
from bayeslife._results.fit import Fit, criteria_of
from bayeslife._results.result import specification_of
from bayeslife._support.display import Summary
from bayeslife._support.errors import ModelError
from bayeslife._workflow.comparison import compare, named_results

_PREDICTIVE = ["elpd_loo", "se_loo", "d_loo", "dse_loo", "elpd_waic", "weight", "pareto_k"]
_LIKELIHOOD = ["loglik", "n_params", "aic", "bic"]
_LEGENDS = {
    "LOO": "Higher elpd (LOO, WAIC) and lower AIC and BIC are better. d_loo is the distance behind the best; "
    "within about twice its standard error, dse_loo, the data do not tell two models apart. weight is the "
    "model's share in the mixture that predicts best.",
    "AIC": "Lower AIC and BIC are better; a difference under about 2 says little.",
}


def warnings_about(result: Any) -> list[str]:
    """A result's warnings, and those about LOO if it is ranked by that. Only ``waic()`` gives WAIC's."""
    return [*result.warnings, *(criteria_of(result).loo.warnings if isinstance(result, Fit) else ())]


@dataclass(frozen=True, eq=False)
class Ranking:
    """Results by name and `compare`'s table, both best first. At least one result is no `Failure`."""

    results: dict[str, Any]
    table: pd.DataFrame

    @classmethod
    def of(cls, results: Any) -> "Ranking":
        named = named_results(results)
        if all(isinstance(result, Failure) for result in named.values()):
            reasons = " ".join(f"{name}: {result.reason}" for name, result in named.items())
            raise ModelError(f"No family could be fitted. {reasons}")
        table = compare(named)
        return cls({name: named[name] for name in table.index}, table)

    @property
    def fitted(self) -> dict[str, Any]:
        return {name: result for name, result in self.results.items() if not isinstance(result, Failure)}

    @property
    def best(self) -> str:
        return next(iter(self.fitted))

    @property
    def criterion(self) -> str:
        return "LOO" if "elpd_loo" in self.table else "AIC"

    def warnings(self) -> list[tuple[str, str]]:
        """Each different warning once, after the names of the models that it is about; none for the data's."""
        of_data = [text for r in self.fitted.values() for text in specification_of(r).observations.warnings]
        owners: dict[str, list[str]] = {text: [] for text in of_data}
        for name, result in self.results.items():
            for text in (text for text in warnings_about(result) if text not in of_data):
                owners.setdefault(text, []).append(str(name))
        return [(", ".join(names), text) for text, names in owners.items()]

    def brief(self) -> Summary:
        """The main columns, with each row's note below the table."""
        columns = [*_PREDICTIVE, *_LIKELIHOOD] if self.criterion == "LOO" else [*_LIKELIHOOD, "hqic"]
        # A failure's reason is among the warnings.
        notes = [
            f"{name}: {note if name in self.fitted else 'not fitted'}."
            for name, note in self.table["note"].items()
            if note
        ]
        if self.criterion == "AIC" and not self.table["aic"].dropna().is_monotonic_increasing:
            notes.append("A model whose likelihood has no proper maximum ranks last, whatever its AIC.")
        notes += [_LEGENDS[self.criterion]] * (len(self.results) > 1)
        return Summary.of(self.table[columns], (), notes, self.table.formats)
