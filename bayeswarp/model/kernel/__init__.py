"""The log-likelihood and its gradient, compiled. `model.plain` states it, and tests hold both.

Times are in template units: the template's window is [0, 1].
"""
