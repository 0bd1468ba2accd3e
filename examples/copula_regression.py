"""A cost and a yes-or-no outcome that share their covariates. The patients are simulated."""

import numpy as np
import pandas as pd
from scipy import special

import jaxcop
from jaxcop import margins

generator = np.random.default_rng(0)
patients = pd.DataFrame(
    {"age": generator.uniform(30, 90, 2000), "ward": generator.choice(["north", "south"], 2000)}
)
age, is_south = (patients.age.to_numpy() - 60) / 10, (patients.ward == "south").to_numpy()
truth = jaxcop.JointModel(
    jaxcop.Gaussian.from_tau(np.tanh(0.35 + 0.1 * age)),
    [
        margins.gamma(2, scale=np.exp(7 + 0.2 * age) / 2),
        margins.bernoulli(special.expit(0.4 * age - is_south)),
    ],
)
cost, readmitted = truth.sample(1)[:, 0].T
outcomes = pd.DataFrame({"cost": cost, "readmitted": readmitted > 0})

model = jaxcop.fit_joint(
    outcomes,
    "gaussian",
    [margins.gamma, margins.bernoulli],
    "full",
    covariates=patients,
    varying={"dependence": ["age"]},
)
print(model)

new = pd.DataFrame({"age": [40, 80], "ward": "north"})
young, old = model.at(new).margins[0].mean()
print(f"Mean cost at 40 and at 80: {young:,.0f} and {old:,.0f}")
low, high = model.interval(lambda m: m.at(new).exceedance(2000, 0), method="delta")
print("The chance of a readmission that costs over 2,000, as 90% intervals:")
print(np.column_stack([low, high]).round(3))
known = pd.DataFrame({"readmitted": [True, True]})
print("The 5%, 50% and 95% quantiles of the cost, if readmitted:")
print(model.predict(known, "cost", covariates=new).round())
