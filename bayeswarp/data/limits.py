"""The largest inputs that are read. Anything past them is refused before it fills the memory."""

from bayeswarp.errors import InputError

LIMITS = {
    "events": 100_000_000,
    "trials": 1_000_000,
    "units": 100_000,
    "trains": 100_000_000,
    "table columns": 10_000,
    "bytes of text": 500_000_000,
    "bytes of arrays": 4_000_000_000,
}


def check_limit(what: str, amount: int, source: object = "The data") -> None:
    """Refuse an `amount` of `what`, a key of `LIMITS`, that is past its limit."""
    if amount > LIMITS[what]:
        raise InputError(
            f"{source} holds {amount:,} {what} or more, past the limit of {LIMITS[what]:,}. "
            "Save the units and trials that you need to a smaller file."
        )
