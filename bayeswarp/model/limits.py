"""The size past which a model is refused, before any work is spent on it."""

from bayeswarp.errors import InputError
from bayeswarp.model.design import Design

MODEL_LIMITS = {
    "curvature": 50_000_000,
    "parameters": 500_000,
    "trains": 2_000_000,
    "draws": 2_000_000_000,
}


def require_within_limits(design: Design, draws: int = 0) -> None:
    """Refuse a model that is too large to fit."""
    templates, size = design.shape[0] * design.shape[1], design.splines.size
    parameters = design.n_parameters
    amounts = {
        "curvature": (templates * size**2, "templates times coefficients squared"),
        "parameters": (parameters, "parameters"),
        "draws": (draws * parameters, "draws times parameters"),
        "trains": (design.trials.counts.size, "trials times units"),
    }
    for name, (amount, words) in amounts.items():
        if amount > MODEL_LIMITS[name]:
            raise InputError(
                f"The model has {amount:,} {words}, past the limit of {MODEL_LIMITS[name]:,}. "
                "Fit fewer units, conditions or trials at a time, or use smaller bases or "
                "fewer draws."
            )
