"""The posterior density in the pilot's coordinates, and moves on it, compiled.

`model.graph` and `model.transforms` state the same density, and a test holds the two together.
"""

from pathlib import Path

from bayeswarp.model.kernel.jit import FOLDER, compiler

compiled = compiler(FOLDER, Path(__file__).parent)
