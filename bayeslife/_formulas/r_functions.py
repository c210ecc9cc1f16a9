"""What to write in place of the functions that R's formulas have."""

import re
from collections.abc import Container

from bayeslife._formulas.rewriting import QUOTED

_SPLINE = "For a smooth curve, write cr(x, df=4), a natural cubic spline, or bs(x, df=4)."
_CHANGING = (
    "For an effect that changes with age, let the shape follow the covariate, as in ancillary={'shape': 'x'}, or "
    "cut each unit's time into spells with id= and entry=, and use the spell's start in the formula."
)
_OUR_WAYS = {
    name: way
    for names, way in {
        "Surv Hist": "Give only the right-hand side, and name the outcome with time= and event=; also entry=, or "
        "lower= and upper=.",
        "strata strat": "For a baseline of each stratum's own, put the column in formula= and in "
        "ancillary={'shape': 'g'}; or fit the strata apart, with fit_many(by='g').",
        "frailty": "For a shared frailty, write (1 | g), with effect='hazard' if it is to multiply the hazard.",
        "cluster": "For units that are alike within a cluster, write (1 | g). For rows of one unit, pass id=.",
        "ns pspline rcs s": _SPLINE,
        "tt tve": _CHANGING,
        "factor as.factor ordered as.character": "For a category, write C(x).",
        "relevel": "For a chosen reference level, write C(x, Treatment('level')).",
        "ifelse": "Write np.where(condition, a, b).",
        "pmin pmax": "Write np.minimum(a, b) or np.maximum(a, b).",
        "ridge": "To shrink coefficients, give them priors=.",
    }.items()
    for name in names.split()
}


def r_advice(text: str, defined: Container[str] = ()) -> str:
    """Our way for the first of R's functions that a formula calls, unless the user has `defined` it."""
    for name in re.findall(r"([\w.]+)\s*\(", re.sub(QUOTED, "''", text)):
        way = _OUR_WAYS.get("frailty" if name.startswith("frailty.") else name)
        if way and name not in defined:
            return f"There is no {name}() in formulas here. {way}"
    return ""
