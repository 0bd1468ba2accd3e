"""A Bayesian fit of a copula and its margins together. It needs jaxcop's `numpyro` extra."""

import jax
import numpy as np
import numpyro
import numpyro.distributions as dist
from numpyro.infer import MCMC, NUTS
from scipy import stats

import jaxcop
from jaxcop.numpyro import CopulaDistribution

truth = jaxcop.JointModel(jaxcop.Gumbel(2.0), [stats.expon(scale=2), stats.expon(scale=5)])
rows = truth.sample(400)


def model(rows):
    tau = numpyro.sample("tau", dist.Uniform(0, 1))
    means = numpyro.sample("means", dist.LogNormal(1, 1).expand([2]).to_event())
    joint = CopulaDistribution(jaxcop.Gumbel.from_tau(tau), dist.Exponential(1 / means))
    numpyro.sample("rows", joint, obs=rows)


sampler = MCMC(NUTS(model), num_warmup=300, num_samples=600, progress_bar=False)
sampler.run(jax.random.key(0), rows)
low, high = np.quantile(sampler.get_samples()["tau"], [0.025, 0.975])
print(f"Tau lies between {low:.2f} and {high:.2f} with probability 0.95. The truth is 0.5.")
print(f"The interval holds the truth: {low < 0.5 < high}.")
