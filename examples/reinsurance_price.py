"""The price of a reinsurance layer on a claim and its expenses, with its sensitivities."""

import jax
import jax.numpy as jnp

import jaxcop
from jaxcop import margins

jax.config.update("jax_enable_x64", True)
RETENTION, LIMIT = 100_000, 500_000

claims, censored = jaxcop.load_dataset("loss-alae", censored=True)
model = jaxcop.fit_joint(claims, "gumbel", margins.lomax, "full", censored=censored)
print(model)


@jax.jit
def price(model: jaxcop.JointModel) -> jax.Array:
    """The reinsurer pays the layer, and the same share of the expenses as of the capped loss."""
    loss, expenses = model.draw(jax.random.key(0), 2**15, quasi=True).T
    capped = jnp.minimum(loss, LIMIT)
    layer = jnp.maximum(capped - RETENTION, 0)
    return jnp.mean(layer + layer / capped * expenses)


print(f"Price: {price(model):,.0f}")
unrelated = jaxcop.JointModel(jaxcop.Independence(), model.margins)
print(f"If they were independent: {price(unrelated):,.0f}")
for method in "delta", "bootstrap":
    low, high = model.interval(price, method=method, replicates=200)
    print(f"90% interval, by the {method} method: {low:,.0f} to {high:,.0f}")

slopes = jax.grad(price)(model)
print(f"For a unit of theta: {slopes.copula.theta:+,.0f}")
for name, slope in zip(model.names, slopes.margins, strict=True):
    print(f"For a unit of the {name}'s shape: {slope.c:+,.0f}; of its scale: {slope.scale:+.3f}")
