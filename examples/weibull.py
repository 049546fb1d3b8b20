"""A model of your own, for delayed-response trials: recall falls along a Weibull curve."""

import numpy as np

import crtool


class Weibull(crtool.Model):
    parameters = (crtool.Parameter("lifetime", 0.5, 200, log=True), crtool.Parameter("shape", 0.2, 2))

    def log_likelihood(self, task, record, lifetime, shape):
        right = self.accuracy(task, record, lifetime, shape)
        return np.log(np.where(record.correct, right, (1 - right) / (len(task.actions) - 1)))

    def simulate(self, task, record, rng, lifetime, shape):
        trials, options = len(record.cues), len(task.actions)
        wrong = (record.cues + rng.integers(1, options, trials)) % options
        return np.where(rng.random(trials) < self.accuracy(task, record, lifetime, shape), record.cues, wrong)

    def accuracy(self, task, record, lifetime, shape):
        recalled = np.exp(-(((record.delays + 1) / lifetime) ** shape))
        return recalled + (1 - recalled) / len(task.actions)
