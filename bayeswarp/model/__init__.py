"""The model: its specification, its bases, its likelihood and its PyMC graph."""
