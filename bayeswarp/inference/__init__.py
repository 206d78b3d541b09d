"""From a model and trials to draws: the search, the Laplace fit, sampling and new trials."""
