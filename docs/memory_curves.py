"""Draws the manual's picture of forgetting curves, into the file that is named on the command line."""

import sys

import numpy as np
from matplotlib.figure import Figure

import crtool

THETA, PLATEAU = 0.2, 0.4


def draw(path: str) -> None:
    ages, theta = np.arange(20), np.full(20, THETA)
    curves = {
        "decay": crtool.Decay().keep_probability(ages, theta).cumprod(),
        "power_law": crtool.PowerLaw().keep_probability(ages, theta).cumprod(),
        f"plateau, p = {PLATEAU}": crtool.Plateau().keep_probability(ages, theta, PLATEAU).cumprod(),
        "retrieval": 1 - theta,
    }
    figure = Figure(figsize=(6.4, 3.4), layout="constrained")
    axes = figure.subplots()
    for (name, held), line in zip(curves.items(), ("-", "--", "-.", ":"), strict=True):
        axes.plot(ages + 1, held, line, label=name)
    axes.set(xlabel="Steps, n", ylabel="Probability held, S(n)", ylim=(0, 1.02), xticks=[1, 5, 10, 15, 20])
    axes.spines[["top", "right"]].set_visible(False)
    figure.legend(title=f"θ = {THETA}", loc="outside right center", frameon=False)
    figure.savefig(path, dpi=150)


if __name__ == "__main__":
    draw(sys.argv[1])
