"""How rare is a claim with both a large loss and large expenses?

The model is that of Frees and Valdez, "Understanding Relationships Using Copulas": Pareto margins
and a Gumbel copula, fitted together, with the losses that reached their policy's limit censored.
"""

from scipy import stats

import jaxcop

claims, censored = jaxcop.load_dataset("loss-alae", censored=True)
fitted = jaxcop.fit(claims, "gumbel", censored=censored)
print(fitted)

# Pareto margins reach beyond the largest claim that was seen.
model = fitted.joint(stats.lomax, method="full", fixed={"loc": 0})
print(f"\nTogether with the margins: theta {model.copula.theta:.3f} ({model.stderr['theta']:.3f})")
for name, margin in zip(model.names, model.margins, strict=True):
    print(f"{name}: shape {margin.args[0]:.3f}, scale {margin.args[2]:,.0f}")

loss, expenses = 500_000, 100_000
chance = model.conditional_exceedance(loss, expenses)
print(f"\nP(expenses > {expenses:,} | loss > {loss:,}) = {chance:.3f}")
print(f"99% quantile of expenses at that loss: {model.conditional_quantile(0.99, {0: loss}):,.0f}")
for kind in ("or", "kendall", "and"):
    print(f"{kind:>8}: once in {model.return_period(loss, expenses, kind):.0f} claims")
print(f"\n{model.level_curve(1000)}")
totals = model.sample(200_000).sum(axis=1)
print(
    f"\n99.5% quantile of loss and expenses together: {stats.scoreatpercentile(totals, 99.5):,.0f}"
)
