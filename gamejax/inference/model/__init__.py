"""A user's model: unknown curves and parameters, seen through any differentiable JAX code.

`model` holds the description, made of `curves` and `noise` objects. `tracing` turns it into arrays
and a program, `checks` tries that out, and `sampling` hands it to the sampler of `nonlinear`.
"""
