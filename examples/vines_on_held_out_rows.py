"""A vine, a vine of Bezier pairs and a Student copula, judged on rows that they have not seen.

python examples/vines_on_held_out_rows.py [table.csv]; by default it takes the Pima women's data.
"""

import sys
import warnings

import numpy as np
from scipy import stats

import jaxcop

warnings.simplefilter("ignore", jaxcop.JaxcopWarning)  # a weak pair may well sit on a bound
if sys.argv[1:]:
    table = jaxcop.read_table(sys.argv[1])
else:
    table = jaxcop.load_dataset("pima-skin-bmi").assign(bp=jaxcop.load_dataset("pima-bmi-bp")["bp"])
rows = table.dropna().to_numpy(float)
generator = np.random.default_rng(0)
# Ties are broken at random, so that every model is scored by its density.
ranks = stats.rankdata(rows + 1e-9 * rows.std(0) * generator.random(rows.shape), axis=0)
u, folds = ranks / (len(rows) + 1), generator.permutation(len(rows)) % 5

models = {
    "Student": {"family": "student"},
    "vine": {"family": "vine"},
    "vine of Bezier pairs": {"family": "vine", "families": ["bezier"]},
}
scores = {name: np.empty(len(rows)) for name in models}
for name, settings in models.items():
    for fold in range(5):
        fit = jaxcop.fit(u[folds != fold], margins="uniform", **settings)
        scores[name][folds == fold] = np.asarray(fit.copula.logpdf(u))[folds == fold]

best = max(scores, key=lambda name: scores[name].mean())
for name, own in scores.items():
    gap = scores[best] - own
    behind = "" if name == best else f", {gap.mean():.3f} ± {stats.sem(gap):.3f} behind"
    print(f"{name}: a held-out log likelihood of {own.mean():.3f} a row{behind}")
print(f"Best on these rows: {best}.")
