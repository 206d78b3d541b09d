"""Run the command line as `python -m bayeswarp`."""

from bayeswarp.cli import main

if __name__ == "__main__":
    raise SystemExit(main())
