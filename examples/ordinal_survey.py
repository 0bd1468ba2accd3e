"""How do five answers of a survey hang together, when each has only a few levels?

The data are 944 voters of the 1996 American National Election Study, which is in the public
domain and comes with the package `statsmodels`.
"""

import pandas as pd
from statsmodels.datasets import anes96

import jaxcop

names = {
    "selfLR": "conservative",
    "PID": "republican",
    "ClinLR": "rates Clinton right",
    "educ": "education",
    "income": "income",
}
# The file is sorted in ways that say nothing about the voters.
answers = (
    anes96.load_pandas().data[list(names)].rename(columns=names).sample(frac=1, random_state=0)
)

# The ties are heavy, so the pairwise likelihood is chosen. For a Gaussian copula it gives the
# polychoric correlations.
fit = jaxcop.fit(answers, "gaussian")
print(fit)

matrix = pd.DataFrame(fit.copula.correlation, answers.columns, answers.columns)
print(matrix.round(2).to_string())

# With so many voters, the test sees that politics is no normal distribution.
print(jaxcop.gof(answers, "gaussian", replicates=200))
