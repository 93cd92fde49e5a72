"""An epidemic's contact rate, from its daily cases, through the SIR equations."""

import jax
import numpy as np

import gamejax as gj

days = np.arange(60.0)


def simulate(contact, recovery):
    def step(state, rate):
        susceptible, infected = state
        cases = rate * susceptible * infected / 1e5
        return (susceptible - cases, infected + cases - recovery * infected), cases

    return jax.lax.scan(step, (1e5, 50.0), contact)[1]


truth = 0.22 - 0.1 * np.tanh((days - 25) / 5)
data = gj.Dataset(days, np.random.default_rng(0).poisson(simulate(truth, 0.1)))
cases = gj.Observation(data, lambda m: simulate(m["contact"](days), m["recovery"]), "poisson")
contact = gj.Smooth(x=(0, 60), y=(0.05, 0.6), shape="positive")
recovery = gj.Prior.positive(0.1, 0.01)
post = gj.infer(gj.Model({"contact": contact}, {"recovery": recovery}, {"cases": cases}))

print(f"contact rate on day 10: {post.curves['contact'].band(10.0)}; true {truth[10]:.3f}")
print("reproduction number on day 40:", post.derive(lambda m: m["contact"](40.0) / m["recovery"]))
