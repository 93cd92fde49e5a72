"""Sampling curves and parameters that the data see through any differentiable model.

forward                   what the sampler needs of a model
expansion                 the exact likelihood at many points, and its Gaussian expansion
first_expansion           the smooth best fit, where that is taken first
fixed_terms               what a curve always holds, and what opens its band beyond the data
linearisation             from an expansion to the linear problem of the chains
proposal                  the posterior of that problem, as a mixture of Gaussians
weighing                  the exact posterior over the proposal, after a shear
sequential_monte_carlo    from draws of the one to draws of the other
exploration               steps into the tails that those miss
population_monte_carlo    new draws for a model with no curve, where those miss a ridge
growth                    whether a curve needs a larger model
sampling                  all of it in turn
draws                     what comes out
null_model                a null hypothesis within a model, and the departures from it
"""
