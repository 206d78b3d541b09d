"""From a model and trials to draws: the search, the Laplace fit, sampling and new trials.

The `search` settles `pilot` fits from several starts, and keeps the one with the highest marginal
likelihood. `particles` then cover each trial's warp, for held-out scores and for the chains' jumps.
`chains` sample every parameter, `marginal` integrates the templates out, and `nuts` hands the PyMC
model to a library. Only the marginal route approximates the model: elsewhere a poor pilot makes
sampling slow, and `convergence` says so. `tuning` has the constants.
"""
