"""Scoring estimators of templates and warps against a known truth, beside ours and the paper's."""

from bayeswarp.benchmark.running import run
from bayeswarp.benchmark.scenarios import SCENARIOS
from bayeswarp.benchmark.stretches import real_noise

__all__ = ["SCENARIOS", "real_noise", "run"]
