"""The sweeps that chains have made, thinned as they come so that memory stays bounded."""

from dataclasses import dataclass, field

import numpy as np

type Run = dict[str, np.ndarray]  # (chain, sweep, ...) what `Chain.sweep` gives


@dataclass(eq=False)
class History:
    """The parts `names` of evenly spaced sweeps, of which it holds at most `most`."""

    names: tuple[str, ...]
    most: int
    done: int = 0
    every: int = 1
    states: list[dict[str, np.ndarray]] = field(default_factory=list)

    def add(self, run: Run) -> None:
        """Go on with further sweeps."""
        for n in range(run[self.names[0]].shape[1]):
            if self.done % self.every == 0:
                self.states.append({name: run[name][:, n].copy() for name in self.names})
            if len(self.states) > self.most:
                self.states, self.every = self.states[::2], 2 * self.every
            self.done += 1

    def spaced(self, first: int, n: int) -> Run:
        """Pick n sweeps evenly from the sweep `first` on. If there are fewer, some repeat."""
        kept = np.linspace(-(-first // self.every), len(self.states), n, endpoint=False).astype(int)
        return {name: np.stack([self.states[k][name] for k in kept], 1) for name in self.names}
