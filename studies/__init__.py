"""Simulation studies and benchmarks: one script a question, each writing one xarray Dataset."""
