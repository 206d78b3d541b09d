"""What users ask for: fits, comparisons, decoding, and warps applied to other data."""
