"""Calibrate a Bezier copula to a risk figure, by gradient descent through the sampler.

Wanted: both losses exceed their 90% quantiles in 6% of years, while tau stays at 0.4.
"""

import jax
import optax

import jaxcop

QUANTILE, RISK, TAU, STEPS = 0.9, 0.06, 0.4, 300
optimiser = optax.adam(optax.cosine_decay_schedule(0.2, STEPS), b2=0.9)


def simulated_risk(copula, key):
    # A soft threshold, since a hard one has no gradient.
    losses = copula.sample(key, 4000)
    return jax.nn.sigmoid((losses - QUANTILE) / 0.004).prod(axis=1).mean()


def loss(z, key):
    copula = jaxcop.Bezier.from_unconstrained(z)
    return (simulated_risk(copula, key) / RISK - 1) ** 2 + (copula.tau - TAU) ** 2


@jax.jit
def step(z, state, key):
    update, state = optimiser.update(jax.grad(loss)(z, key), state)
    return z + update, state


z, key = jax.numpy.zeros(4), jax.random.key(0)
state = optimiser.init(z)
for _ in range(STEPS):
    z, state = step(z, state, key)

copula = jaxcop.Bezier.from_unconstrained(z)
print(copula)
print(f"The simulated risk reached {simulated_risk(copula, key):.4f}, with tau {copula.tau:.3f}.")
print(f"Its exact value is {jaxcop.JointModel(copula).exceedance(QUANTILE, QUANTILE):.4f}.")
