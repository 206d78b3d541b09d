"""Sampling through the PyMC graph, for warps that are inferred between landmarks.

The compiled sampler knows only warps whose log-slopes are linear in their coefficients. This one
is compiled for each data set, runs once, and does not jump between a trial's modes.
"""

import numpy as np

from bayeswarp.inference import tuning
from bayeswarp.inference.chains import ARVIZ_NAMES, Kernel, Sampled, logger
from bayeswarp.inference.convergence import diagnose
from bayeswarp.inference.sampling import Sampling
from bayeswarp.inference.search import Found
from bayeswarp.model.draws import Draws

STATISTICS = ["logp", "energy", "depth", "n_steps", "diverging", "step_size"]


def sample_graph(found: Found, sampling: Sampling, rng: np.random.Generator) -> Sampled:
    """Sample the posterior with nutpie, in the pilot's coordinates."""
    import nutpie

    from bayeswarp.model import graph, transforms  # these load PyMC

    design, target = found.pilot.design, sampling.target_accept or tuning.TARGET_ACCEPTS[1]
    model = graph.build(design, transforms.sampling_options(design, found.pilot.coordinates()))
    n_draws = sampling.draws or -(-tuning.RUNS[0] // sampling.chains)
    logger.info("Compiling a sampler for these landmarks, which takes a minute or two.")
    trace = nutpie.sample(
        nutpie.compile_pymc_model(model),
        draws=n_draws,
        tune=sum(tuning.WARM_UP),
        chains=sampling.chains,
        cores=sampling.cores,
        seed=int(rng.integers(2**31)),
        target_accept=target,
        maxdepth=tuning.DEEPEST,
        save_warmup=False,
        progress_bar=False,
    )

    def drawn(name: str) -> np.ndarray:
        return np.concatenate(trace["posterior"][name].to_numpy())

    terms = {
        name: drawn(name) if term.size else np.zeros((sampling.chains * n_draws, *term.shape))
        for name, term in design.terms.items()
    }
    draws = Draws.of(design, drawn("log_density"), drawn("warp_coefficients"), terms, rng)
    statistics = trace["sample_stats"].to_dataset()[STATISTICS].drop_attrs()
    statistics = statistics.assign({alias: statistics[x] for alias, x in ARVIZ_NAMES.items()})
    # A kernel's depth follows from its step, and this step stands for the deepest.
    kernel = Kernel(tuning.TRAJECTORY / 2**tuning.DEEPEST, np.ones(0), target)
    return Sampled(draws, statistics, *diagnose(draws, statistics["diverging"].to_numpy()), kernel)
