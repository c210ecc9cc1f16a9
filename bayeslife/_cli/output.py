"""Results as tables for people, and as JSON for programs."""

import json
import math
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from bayeslife._cli.wording import in_flags
from bayeslife._report.ranking import Ranking, warnings_about
from bayeslife._results.failure import Failure
from bayeslife._results.fit import Fit
from bayeslife._support.display import Summary
from bayeslife._workflow.comparison import LIKELIHOOD_COLUMNS


def _printed(summary: Summary) -> str:
    """Without its warnings, which go to standard error."""
    notes = [in_flags(note) for note in summary.notes if not note.startswith("Warning: ")]
    return repr(Summary.of(summary, summary.heading, notes, summary.formats))


def _as_text(ranking: Ranking) -> str:
    """The comparison, if there is one, then the best model's summary."""
    parts = [_printed(ranking.results[ranking.best].summary())]
    if len(ranking.results) > 1:
        parts[:0] = [_printed(ranking.brief()), f"Best by {ranking.criterion}: {ranking.best}"]
    return "\n\n".join(parts)


def as_text(rankings: Mapping[str, Ranking], by: str | None) -> str:
    titles = {label: "" if by is None else f"== {by} = {label} ==\n\n" for label in rankings}
    return "\n\n".join(titles[label] + _as_text(ranking) for label, ranking in rankings.items())


def _record(result: Any, comparison: pd.Series) -> dict[str, Any]:
    estimate = None if isinstance(result, Failure) else result.mle if isinstance(result, Fit) else result
    record = {
        "status": "failed" if isinstance(result, Failure) else estimate and estimate.status,
        **{name: getattr(estimate, name, None) for name in LIKELIHOOD_COLUMNS},
        "params": estimate and estimate.params.to_dict(),
        "se": estimate and estimate.se.to_dict(),
    }
    if isinstance(result, Fit):
        record["posterior"] = result.summary().drop(columns=["mle", "mle_se"]).to_dict("index")
        record |= comparison.drop([*LIKELIHOOD_COLUMNS, "note"]).to_dict() | {"seed": result.seed}
    return record | {"warnings": [in_flags(text) for text in warnings_about(result)]}


def _strict(value: Any) -> Any:
    """JSON has no NaN or infinity, so they become null."""
    if isinstance(value, Mapping):
        return {key: _strict(item) for key, item in value.items()}
    value = value.item() if isinstance(value, np.generic) else value
    return None if isinstance(value, float) and not math.isfinite(value) else value


def as_json(rankings: Mapping[str, Ranking], by: str | None) -> str:
    """An object keyed by family, best first; with `by`, one keyed by group that holds those."""
    groups = {
        label: {name: _record(result, ranking.table.loc[name]) for name, result in ranking.results.items()}
        for label, ranking in rankings.items()
    }
    return json.dumps(_strict(groups[""] if by is None else groups), indent=2, allow_nan=False)
