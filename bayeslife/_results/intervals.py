"""Wald intervals and tests of an estimate's parameters."""

from collections.abc import Callable, Mapping

import numpy as np
import pandas as pd
from scipy import special

from bayeslife._parameters.layout import Layout
from bayeslife._prediction.ensemble import Ensemble
from bayeslife._prediction.intervals import Interval, Scale
from bayeslife._results.parameters import ExtraRow, growth_rates
from bayeslife._support.errors import ModelError, check_level
from bayeslife._support.types import Array


def _wald_scales(layout: Layout) -> list[Scale]:
    """Each parameter's scale: the log if it is positive, and the logit if it is a share."""
    scales: dict[str, Scale] = {"log": "log", "-log": "log", "logit": "logit"}
    return [
        "identity" if b.design or b.parameter.role == "threshold" else scales.get(b.link.name, "identity")
        for b in layout.blocks
        for _ in b.names
    ] + ["identity"] * (len(layout.names) - len(layout.main_names))


def wald(ensemble: Ensemble, level: float, transform: bool = True) -> pd.DataFrame:
    """Each parameter's estimate, standard error and interval."""
    check_level(level)
    [(specification, vectors)] = ensemble.members
    rows = [
        np.array(ensemble.interval(column, level, scale if transform else "identity"))
        for column, scale in zip(vectors.T, _wald_scales(specification.layout), strict=True)
    ]
    table = pd.DataFrame(rows, index=specification.layout.names, columns=list(Interval._fields))
    for name, rate in growth_rates(specification.layout).items() if transform else ():
        table.loc[name, ["lower", "upper"]] = _growth_limits(ensemble, rate, level)
    # A correlation's limits stay inside its range.
    for i in (i for i, link in enumerate(specification.layout.links) if link.name == "atanh" and transform):
        table.iloc[i, 2:] = 2 * np.array(ensemble.interval((vectors[:, i] + 1) / 2, level, "logit")[2:]) - 1
    return table


def _growth_limits(ensemble: Ensemble, rate: ExtraRow, level: float) -> Array:
    """Limits for a rate times a scale, which has the rate's sign, and far from 0 is better taken as a log."""
    vectors = ensemble.members[0].vectors
    shapes, rates = vectors[:, rate.place], ensemble.interval(rate.function(vectors), level, "identity")
    limits = np.sinh(ensemble.interval(np.arcsinh(shapes), level, "identity")[2:])
    with np.errstate(all="ignore"):
        in_proportion = np.array(rates[2:]) * shapes[0] / rates.estimate
        as_log = np.sort(np.sign(shapes[0]) * np.array(ensemble.interval(np.abs(shapes), level, "log")[2:]))
    agreeing = np.where(in_proportion * shapes[0] > 0, as_log, in_proportion)
    return np.where(limits * in_proportion < 0, agreeing, limits)


def _null_values(layout: Layout, null: float | Mapping[str, float]) -> dict[str, float]:
    is_by_name = isinstance(null, Mapping)
    names = [name for b in layout.blocks if b.design for name in b.names if name not in layout.fixed]
    values = dict.fromkeys(names, 0.0 if is_by_name else null) | (dict(null) if is_by_name else {})  # type: ignore[arg-type]
    if not values:
        raise ModelError("The model has no formula. To test a parameter, give null={'shape': 1} or the like.")
    for name, value in values.items():
        layout.require(name, "null")
        if name in layout.fixed:
            raise ModelError(f"{name!r} is fixed, so it cannot be tested.")
        low, high = layout.links[layout.names.index(name)].range
        if not isinstance(value, int | float | np.number) or not low < value < high:
            raise ModelError(
                f"A Wald test of {name} needs a null value strictly between {low:g} and {high:g}, not "
                f"{value!r}. For a value on the boundary, use lr_test()."
            )
    return values  # type: ignore[return-value]


def _growth_z(ensemble: Ensemble, rate: ExtraRow, null: float) -> float:
    """No growth is a rate of 0, whose estimate is far closer to normal than the shape's."""
    vectors = ensemble.members[0].vectors
    values = np.arcsinh(vectors[:, rate.place]) - np.arcsinh(null) if null else rate.function(vectors)
    found = ensemble.interval(values, 0.95, "identity")
    return float(found.estimate / found.se)


def wald_tests(ensemble: Ensemble, null: float | Mapping[str, float], level: float) -> pd.DataFrame:
    """`wald` with a two-sided test on the same scale."""
    layout = ensemble.specification.layout
    nulls, table = _null_values(layout, null), wald(ensemble, level)
    links: dict[str, Callable[..., Array]] = {"identity": np.asarray, "log": np.log, "logit": special.logit}
    scales = dict(zip(table.index, _wald_scales(layout), strict=True))
    z, rates = [], growth_rates(layout)
    for name, value in nulls.items():
        if name in rates:
            z.append(_growth_z(ensemble, rates[name], value))
            continue
        centre, upper, null_value = links[scales[name]]([*table.loc[name, ["estimate", "upper"]], value])
        z.append((centre - null_value) / (upper - centre) * special.ndtri((1 + level) / 2))
    return table.loc[list(nulls)].assign(null=list(nulls.values()), z=z, pvalue=2 * special.ndtr(-np.abs(z)))
