"""From a model and trials to draws: the search, the Laplace fit, NUTS and new trials."""
