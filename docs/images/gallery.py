"""Draw families.png, the hazards of every family: ``python docs/images/gallery.py``."""

from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.axes import Axes

import bayeslife as bl

# Each family's parameters after the first, which sets the scale.
EXAMPLES: dict[str, list[tuple[float, ...]]] = {
    "exponential": [()],
    "weibull": [(0.6,), (1,), (2,)],
    "gamma": [(0.6,), (1,), (4,)],
    "loglogistic": [(0.8,), (4,)],
    "lognormal": [(0.4,), (1.2,)],
    "inverse_gaussian": [(0.4,), (4,)],
    "birnbaum_saunders": [(0.6,), (1.5,)],
    "gompertz": [(-0.8,), (0,), (2,)],
    "exponential_power": [(0.6,), (1.2,)],
    "half_cauchy": [()],
    "arctangent": [(-1,), (3,)],
    "generalized_gamma": [(0.6, -0.5), (0.6, 3), (0.6, 0.8)],
    "exponentiated_weibull": [(4, 0.12), (0.3, 20), (0.7, 0.8)],
    "idub": [(1.5, 0.3), (0.7, 3), (0.3, 4.5)],
    "exponentiated_birnbaum_saunders": [(0.6, 3), (0.25, 0.04)],
    "exponentiated_half_cauchy": [(0.6,), (0.95,), (5,)],
    "beta_half_cauchy": [(0.6, 1), (0.9, 3), (3.7, 2.7)],
    "uw_gl": [(0.67, 26, 0.45), (2, 30, 3), (1.4, 0.5, 5)],
    "ull_gl": [(4, 1, 0.5), (5, 30, 3), (0.9, 20, 1)],
    "gumbel_weibull": [(1.5, 1, 1), (0.7, 1, 0.7), (1.2, 1.5, 4)],
    "epgw": [(3, 1, 0.2), (3, 0.2, 1), (14.5, 0.057, 0.048)],
    "royston_parmar": [(0.6, 1, 2), (3, 1, 0.6), (0.6, 2.5, 0.6)],
}
STYLES = [("#0072B2", "-"), ("#D55E00", "--"), ("#009E73", "-.")]


def draw(ax: Axes, name: str) -> None:
    """Draw one family's hazards, with each distribution's median as the unit of time."""
    family = bl.royston_parmar(knots=[0.1, 0.5, 1.2, 3]) if name == "royston_parmar" else bl.family(name)
    names = [parameter.name for parameter in family.parameters]
    ages = np.linspace(0, 2, 600)[1:] ** 2
    for values, (colour, line) in zip(EXAMPLES[name], STYLES, strict=False):
        first = 0 if names[0] in ("mu", "gamma0") else 1
        distribution = family(**dict(zip(names, (first, *values), strict=True)))
        median = distribution.median()
        label = ": ".join(filter(None, [", ".join(map(str, values)), distribution.hazard_shape()]))
        ax.plot(ages, median * distribution.hazard(ages * median), color=colour, linestyle=line, label=label)
    ax.set(xlim=(0, 4), ylim=(0, 3), xticks=range(5), yticks=range(4))
    ax.set_title(name, fontsize=10, fontweight="bold")
    ax.legend(
        title=", ".join(names[1:]),
        fontsize=9,
        title_fontsize=9,
        loc="upper center",
        bbox_to_anchor=(0.5, -0.13),
        frameon=False,
    )
    ax.spines[["top", "right"]].set_visible(False)


if __name__ == "__main__":
    figure, axes = plt.subplots(6, 4, figsize=(12, 17), layout="constrained")
    for ax, name in zip(axes.flat, EXAMPLES, strict=False):
        draw(ax, name)
    for ax in axes.flat[len(EXAMPLES) :]:
        ax.remove()
    figure.supxlabel("Age, in median lives")
    figure.supylabel("Hazard, per median life")
    figure.savefig(Path(__file__).with_name("families.png"), dpi=90)
