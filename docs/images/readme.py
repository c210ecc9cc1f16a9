"""Draw the README's two pictures: ``python docs/images/readme.py``."""

from pathlib import Path

import matplotlib.pyplot as plt

import bayeslife as bl

if __name__ == "__main__":
    hours = [410, 620, 790, 930, 1120, 1380, "1500+", "1500+"]
    figure, ax = plt.subplots(figsize=(6, 3.8), layout="constrained")
    bl.plot.probability(bl.fit(hours, "weibull", seed=1), ax=ax)
    figure.savefig(Path(__file__).with_name("first.png"), dpi=100)

    waits = bl.datasets.load("old_faithful_222").rename(columns={"time": "Minutes"})
    families = {"Weibull": "weibull", "U-W{GL} with a threshold": bl.with_threshold("uw_gl")}
    fits = {label: bl.fit(waits, name, time="Minutes", seed=1) for label, name in families.items()}
    figure, (left, right) = plt.subplots(1, 2, figsize=(10.5, 3.9), layout="constrained")
    bl.plot.density(fits, ax=left).set_title("Waits between Old Faithful's eruptions")
    bl.plot.ppc(fits, ax=right).set(title="Posterior predictive check", xlim=left.get_xlim())
    figure.savefig(Path(__file__).with_name("readme.png"), dpi=110)
