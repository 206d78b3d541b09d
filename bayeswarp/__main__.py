"""Run the command line as `python -m bayeswarp`."""

from bayeswarp.cli import program

if __name__ == "__main__":
    raise SystemExit(program())
