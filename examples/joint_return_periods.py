"""How rare is a claim with both a large loss and large expenses?"""

from scipy import stats

import jaxcop

claims = jaxcop.load_dataset("loss-alae")
fitted = jaxcop.fit(claims, "gumbel")
print(fitted)

# Generalised Pareto margins reach beyond the largest claim that was seen.
margins = [stats.genpareto(*stats.genpareto.fit(claims[name], floc=0)) for name in claims]
model = fitted.joint(margins)

loss, expenses = 500_000, 100_000
chance = model.conditional_exceedance(loss, expenses)
print(f"\nP(expenses > {expenses:,} | loss > {loss:,}) = {chance:.3f}")
for kind in ("or", "kendall", "and"):
    print(f"{kind:>8}: once in {model.return_period(loss, expenses, kind):.0f} claims")
totals = model.sample(200_000).sum(axis=1)
print(f"99.5% quantile of their sum: {stats.scoreatpercentile(totals, 99.5):,.0f}")
