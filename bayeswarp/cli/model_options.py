"""The options that say what to fit and how, shared by every command that fits."""

import argparse
import math
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from bayeswarp.modelling import Model

# Written out, because importing the model's own lists would slow --help. A test compares them.
CHOICES = {
    "warp": ("smooth", "shift", "linear", "free", "none", "auto"),
    "action": ("area", "amplitude"),
    "noise": ("auto", "poisson"),
    "method": ("auto", "bayes", "marginal", "laplace", "alignment"),
    "sampler": ("nutpie", "pymc"),
    "band": ("sample", "population"),
    "centre": ("karcher", "log-slope"),
}
_FIT_KEYWORDS = (
    "method",
    "sampler",
    "centre",
    "bandwidth",
    "draws",
    "chains",
    "target_accept",
    "cores",
)


def add_model_options(parser: argparse.ArgumentParser) -> None:
    """Add the options of `Model`, of `fit`, and of the bands."""
    model = parser.add_argument_group("model options")
    _choice(
        model,
        "warp",
        "smooth bends time, shift delays, linear also stretches, free does all, "
        "and auto infers which of those there are, and the action",
    )
    _choice(model, "action", "what a warp keeps: area keeps counts, amplitude keeps rates")
    model.add_argument(
        "--no-gain",
        dest="gain",
        action="store_false",
        help="give no trial a rate factor of its own",
    )
    model.add_argument(
        "--noise",
        choices=CHOICES["noise"],
        help="auto infers the noise beyond Poisson (default: auto, or poisson with --no-gain)",
    )
    add_column_options(model)
    _count(model, "--knot-intervals", "of the template's spline (default: follows the data)")
    _count(model, "--cosines", "in a warp's log-slope (default: follows the data)")
    _choice(model, "centre", "the rule that fixes the template's time axis")

    fitting = parser.add_argument_group("fitting options")
    _choice(
        fitting,
        "method",
        "bayes samples everything, marginal integrates the templates out, "
        "auto takes one of those by size, laplace is a quick look, alignment is the paper's",
    )
    fitting.add_argument(
        "--sampler",
        choices=CHOICES["sampler"],
        help="sample the PyMC model with this library (default: this package's quicker samplers)",
    )
    _count(fitting, "--seed", "the same seed gives the same result (default: 0)", default=0)
    _count(fitting, "--draws", "in each chain (default: more, until the chains converge)")
    _count(fitting, "--chains", "to sample (default: 4)", default=4)
    fitting.add_argument(
        "--target-accept", type=float, metavar="P", help="nearer 1 gives fewer divergences"
    )
    _count(fitting, "--cores", "to use at once (default: all)")
    fitting.add_argument(
        "--bandwidth",
        type=_bandwidth,
        default="auto",
        metavar="WIDTH",
        help="of the paper's kernel, in the unit of the times, or auto or plug-in (default: auto)",
    )
    add_band_options(parser)


def add_column_options(group: Any) -> None:
    """Add the options that bring the trials' columns into the model."""
    for flag, outcome in (
        ("latency", "delay"),
        ("stretch", "log-stretch"),
        ("gain-by", "log-gain"),
        ("timing-by", "whole warp"),
    ):
        text = f"regress each trial's {outcome} on its columns, as in 'reaction_time + drug'"
        group.add_argument(f"--{flag}", metavar="FORMULA", help=text)
    group.add_argument(
        "--landmark",
        dest="landmarks",
        action="append",
        default=[],
        metavar="COLUMN",
        help="a measured time on each trial, which the warps send to its median (repeatable)",
    )


def column_options_from(args: argparse.Namespace) -> dict[str, Any]:
    """The keywords of `Model` that those options set."""
    return {
        name: getattr(args, name)
        for name in ("latency", "stretch", "gain_by", "timing_by", "landmarks")
    }


def add_band_options(parser: argparse.ArgumentParser) -> None:
    """Add --level and --band."""
    bands = parser.add_argument_group("band options")
    add_level_option(bands)
    _choice(bands, "band", "for the template of these trials, or of their population")


def add_level_option(group: Any) -> None:
    """Add --level."""
    group.add_argument(
        "--level",
        type=_level,
        default=0.95,
        metavar="P",
        help="probability of the bands and intervals (default: 0.95)",
    )


def model_from(args: argparse.Namespace) -> "Model":
    """The model that the command line describes."""
    from bayeswarp.modelling import Model

    return Model(
        warp=args.warp,
        action=args.action,
        gain=args.gain,
        noise=args.noise,
        knot_intervals=args.knot_intervals,
        cosines=args.cosines,
        **column_options_from(args),
    )


def fit_options_from(args: argparse.Namespace) -> dict[str, Any]:
    """The keywords of `fit` that the command line sets."""
    return {name: getattr(args, name) for name in _FIT_KEYWORDS} | {"rng": args.seed}


def _choice(group: Any, name: str, text: str) -> None:
    choices = CHOICES[name]
    group.add_argument(
        f"--{name}", choices=choices, default=choices[0], help=f"{text} (default: {choices[0]})"
    )


def _count(group: Any, flag: str, text: str, default: int | None = None) -> None:
    group.add_argument(flag, type=int, metavar="N", default=default, help=text)


def _level(text: str) -> float:
    if not 0 < _number(text) < 1:
        raise argparse.ArgumentTypeError(
            f"give a level between 0 and 1, such as 0.95, not {text!r}"
        )
    return float(text)


def _bandwidth(text: str) -> float | str:
    if text in ("auto", "plug-in"):
        return text
    if not 0 < _number(text) < math.inf:
        raise argparse.ArgumentTypeError(f"give a positive number, auto or plug-in, not {text!r}")
    return float(text)


def _number(text: str) -> float:
    try:
        return float(text)
    except ValueError:
        return math.nan
