"""Run the studies, or go on from where they stopped: ``python -m studies [NAME ...]``."""

import argparse
import sys
from collections.abc import Sequence
from contextlib import nullcontext
from pathlib import Path

from bayeswarp.cli import BAD_INPUT, INTERRUPTED
from bayeswarp.cli.parallel_options import add_parallel_options, executor_from
from bayeswarp.errors import InputError, require_choice
from studies import runner
from studies.catalogue import STUDIES
from studies.tables import markdown

SEED = 100  # of the published runs; design on others


def main(argv: Sequence[str] | None = None) -> int:
    """Run the command, and return its exit status."""
    parser = argparse.ArgumentParser("python -m studies", description=__doc__, allow_abbrev=False)
    add = parser.add_argument
    add("names", nargs="*", metavar="NAME", help=f"of {', '.join(STUDIES)}; by default all")
    add("--only", nargs="+", default=[], metavar="LABEL", help="the tasks with all these labels")
    add("--replicates", type=int, metavar="N", help="by default each study's own number")
    add("--seed", type=int, default=SEED, metavar="N", help="the root of every seed")
    add("--scratch", type=Path, default=runner.SCRATCH, metavar="DIR", help="for finished tasks")
    add("--collect", action="store_true", help="run nothing: gather the finished tasks")
    add_parallel_options(parser)
    args = parser.parse_args(argv)
    is_published = (args.seed, args.replicates) == (SEED, None) and not (args.only or args.collect)
    out = runner.RESULTS if is_published else args.scratch
    try:
        plans = []
        for name in args.names or STUDIES:
            require_choice("study", name, STUDIES)
            plans.append(STUDIES[name].plan(args.seed, args.replicates, args.only, args.scratch))
        with nullcontext() if args.collect else executor_from(args) as executor:
            for plan in runner.carried_out(plans, executor):
                dataset = plan.save(out)
                print(f"Wrote {out / plan.study.name}.nc", file=sys.stderr)
                for table in () if args.only or plan.missing() else plan.study.tables.values():
                    print(markdown(table(dataset)), flush=True)
    except (InputError, OSError) as error:
        print(f"error: {error}", file=sys.stderr)
        return BAD_INPUT
    except KeyboardInterrupt:
        print("Interrupted. Run it again to go on from here.", file=sys.stderr)
        return INTERRUPTED
    return 0


if __name__ == "__main__":
    sys.exit(main())
