"""A paradigm of your own: is this item old or new? Its trace fades with the lag since it was studied."""

import numpy as np
from scipy.special import ndtr

import crtool


class FadingTrace(crtool.Model):
    """Signal detection, in which an old item's strength falls by the share θ with each intervening item."""

    parameters = (
        crtool.Parameter("theta", beta=(1, 3)),
        crtool.Parameter("strength", 0, 6),
        crtool.Parameter("criterion", -1, 3),
    )

    def log_likelihood(self, task, record, **parameters):
        evidence = self.evidence(record, **parameters)
        return np.log(ndtr(np.where(record.said_old, evidence, -evidence)))

    def simulate(self, task, record, rng, **parameters):
        return rng.normal(self.evidence(record, **parameters)) > 0

    def evidence(self, record, theta, strength, criterion):
        return record.old * strength * (1 - theta) ** record.lag - criterion


class Recognition(crtool.Paradigm):
    name = "recognition"
    task = {"lags": [0, 1, 2, 4, 8, 16]}
    columns = {"lag": int, "old": bool, "said_old": bool}
    response = "said_old"
    models = (FadingTrace(), FadingTrace().fix(theta=0))

    def design(self, task, trials, rng):
        return {"lag": rng.choice(task.lags, trials), "old": rng.random(trials) < 0.5}
