"""Text to sympy without `eval`, and sympy to JAX."""
