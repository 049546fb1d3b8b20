"""A hierarchical model over any posterior's joint likelihoods.

`design` says who is in the study, and `scales` turns each parameter into a normal score. A unit's likelihood
of its scores is read from a grid or from a `surrogate`, and `sampler` draws from the model. `fit` turns the
draws into a `population` and reports their `convergence`. `marginal_likelihood` weighs the whole study, and
`laplace` does so roughly and quickly.
"""
