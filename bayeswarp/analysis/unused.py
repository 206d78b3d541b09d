"""Options that are accepted where they can have no effect, and the notes that say so.

Those of reading are not here: `read` refuses one that does not apply to its source.
"""

import argparse
from collections.abc import Iterable, Iterator
from dataclasses import replace
from typing import Any

from bayeswarp.errors import warn_of

OF_SAMPLING = ("--chains", "--target-accept")
OF_A_POSTERIOR = ("--noise", "--no-gain", "--knot-intervals", "--cosines", "--centre", "--draws")
OF_WARPS = (
    "--warp",
    "--action",
    "--cosines",
    "--latency",
    "--stretch",
    "--timing-by",
    "--landmark",
)
_DEFAULTS = {"method": "bayes", "centre": "karcher", "bandwidth": "auto", "chains": 4}
_FLAGS = {"gain": "--no-gain", "landmarks": "--landmark"}


def unused_options(args: argparse.Namespace, **known: Any) -> list[str]:
    """Name each option on the command line that has no effect. `known` is of a saved fit."""
    end = [*args.words, "--"].index("--")
    given = [word.partition("=")[0] for word in args.words[:end]]
    return _notes(args.words[0], given, vars(args) | known)


def with_unused_noted(trials: Any, command: str, model: Any, **arguments: Any) -> Any:
    """Warn of a function's arguments that have no effect, and add that to the trials' notes.

    Messages name them as the command line does. One that has its default counts as not given.
    """
    settings, defaults = vars(model) | arguments, vars(type(model)()) | _DEFAULTS
    given = [x for x in settings if settings[x] not in (defaults.get(x), None) and x != "warp"]
    flags = [_FLAGS.get(name, "--" + name.replace("_", "-")) for name in given]
    noted = {note.partition(" has no effect")[0] for note in trials.notes}
    notes = _notes(command, [flag for flag in flags if flag not in noted], settings)
    for note in notes:
        warn_of(note)
    return replace(trials, notes=(*trials.notes, *notes)) if notes else trials


def _notes(command: str, given: Iterable[str], settings: dict[str, Any]) -> list[str]:
    reasons: dict[str, str] = {}
    for flags, reason in _idle(command, settings):
        reasons = dict.fromkeys(flags, reason) | reasons
    return [f"{x} has no effect {reasons[x]}." for x in dict.fromkeys(given) if x in reasons]


def _idle(command: str, settings: dict[str, Any]) -> Iterator[tuple[tuple[str, ...], str]]:
    """Yield flags with the reason that they would have no effect, the most telling first."""
    method, warp = settings.get("method"), settings.get("warp")
    if command == "decode":
        yield from _idle_in_decoding(set(settings["decoder"] or ()), method)
    if method == "alignment":
        yield (*OF_A_POSTERIOR, *OF_SAMPLING), "with --method alignment, which fits no model"
    if method == "laplace":
        yield OF_SAMPLING, "with --method laplace, which makes one short run"
    if method == "marginal":
        yield ("--target-accept",), "with --method marginal, which tunes its own steps"
    if command == "apply" and (settings.get("nwb") or not settings["new_trials"]):
        yield ("--level",), "except on the latencies in a table of --new-trials"
    if command == "apply" and not settings["new_trials"]:
        yield ("--by",), "without --new-trials, but to tell apart trials that share a number"
        if not settings["align_to"]:
            yield ("--clock",), "without --new-trials or --align-to"
    if command in ("compare", "decode"):
        uses = [settings.get(x) for x in ("latency", "stretch", "gain_by", "timing_by", "align_to")]
        if not any(uses) and not settings["landmarks"]:
            yield ("--clock",), "without a formula, a landmark or --align-to"
    if warp == "smooth" and settings.get("timing_by"):
        yield ("--warp",), "as smooth: --timing-by needs free ends, and takes auto or free"
        warp = "free"
    if warp:
        yield from _idle_with_warps(
            [warp] if isinstance(warp, str) else warp, settings["landmarks"]
        )


def _idle_in_decoding(decoders: set[str], method: Any) -> Iterator[tuple[tuple[str, ...], str]]:
    yield ("--band", "--centre"), "on decoding"
    if decoders and "alignment" not in decoders:
        yield ("--bandwidth",), "without the decoder 'alignment'"
    if method == "alignment" or (decoders and decoders <= {"alignment", "count"}):
        of_fits = (
            "--gain-by",
            "--sampler",
            "--seed",
            "--cores",
            *["--method"] * (method != "alignment"),
        )
        yield (*of_fits, *OF_WARPS, *OF_A_POSTERIOR, *OF_SAMPLING), "where no decoder fits a model"
    if decoders and not decoders & {"bayes", "bayes-shape"}:
        yield OF_WARPS, "without the decoder 'bayes' or 'bayes-shape'"


def _idle_with_warps(warps: list[str], landmarks: Any) -> Iterator[tuple[tuple[str, ...], str]]:
    from bayeswarp.model.specification import Specification

    named = f"with --warp {' or '.join(warps)}"
    families = [Specification(warp=warp).family for warp in warps]
    shifts, stretches, bends = map(any, zip(*families, strict=True))
    if landmarks:
        yield ("--centre",), "with landmarks, which fix the template's time axis"
    if not bends:
        yield ("--cosines",), f"{named}, which does not bend"
    if not any(family.fills_window for family in families):
        yield ("--centre",), named
    if not shifts:
        yield ("--latency",), f"{named}, which has no delay"
    if not stretches:
        yield ("--stretch",), f"{named}, which has no stretch"
    if not any(map(all, families)):
        yield ("--timing-by",), f"{named}, which does not both shift and bend"
    if not (stretches or bends or landmarks):
        yield ("--action",), f"{named}, which keeps both counts and rates"
    if not (shifts or bends or landmarks):
        yield ("--band",), named
