"""What the passes work on: expressions, structure and kernels."""
