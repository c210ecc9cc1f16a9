"""Draw plots.png, six plots of regressions: ``python docs/images/plots.py``."""

from pathlib import Path

import matplotlib.pyplot as plt

import bayeslife as bl

if __name__ == "__main__":
    data = bl.datasets.load("gbsg").assign(years=lambda d: d["days"] / 365.25)
    trial = bl.fit_many(data, ["weibull", "lognormal"], time="years", formula="hormon", method="mle")
    test = bl.Model(bl.datasets.load("device_a"), "weibull", formula="arrhenius(celsius)").mle()
    figure = plt.figure(figsize=(15, 9.4), layout="constrained")
    above, below = (row.subplots(1, 3) for row in figure.subfigures(2))
    bl.plot.kaplan_meier(trial, ax=above[0]).set_title("kaplan_meier")
    bl.plot.proportional_hazards(trial, ax=above[1]).set_title("proportional_hazards")
    bl.plot.hazard_ratio(trial, ax=above[2]).set_title("hazard_ratio")
    bl.plot.probability(test, ax=below[0]).set_title("probability")
    bl.plot.life_stress(test, use=10, ax=below[1]).set_title("life_stress")
    bl.plot.constant_acceleration(test, ax=below[2]).set_title("constant_acceleration")
    figure.savefig(Path(__file__).with_name("plots.png"), dpi=80)
