"""The published comparisons: one script a question, each writing one xarray Dataset."""
