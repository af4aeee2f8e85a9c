"""Settings and figures from the literature, to print beside what is measured here."""

# The paper's settings for each output, as the keyword arguments of `loeve.ForwardGibbs`.
_CHAIN = {"a_tau": 4, "draws": 2000, "burn_in": 1000}
_TANKS = {**_CHAIN, "a": 1000, "b": 1.001, "criterion": "aic", "interactions": 2}
# The paper names no criterion or depth for the epidemic, whose true rates have a three-way term.
_SIR = {**_CHAIN, "a": 4, "tolerance": 6, "criterion": "bic", "interactions": 3}
SETTINGS = {
    "h1": {**_TANKS, "b_tau": 55, "tolerance": 3},
    "h2": {**_TANKS, "b_tau": 69.1, "tolerance": 5},
    "I": {**_SIR, "b": 1.25, "b_tau": 72.1},
    "R": {**_SIR, "b": 20, "b_tau": 8.95},
}

# The paper's three tables, by the method that stands for each row here. Derivatives are in units of 1e-4.
MAE = {
    "derivatives": {"gibbs": (18, 39), "oak": (17, 36), "resnet": (36, 61), "forest": (30, 49)},
    "tanks": {
        "gibbs": (0.1167, 0.1577),
        "sindy": (0.1391, 0.1768),
        "lstm": (0.2345, 0.2296),
        "gru": (0.3243, 0.2481),
    },
    "sir": {"gibbs": (5.27, 11.83), "sindy": (3.46, 9.66)},
}

# Seconds to train, in MATLAB on a six-core i7.
TRAINING_SECONDS = {
    "tanks": {"gibbs": 6.3, "lstm": 175, "gru": 123},
    "derivatives": {"resnet": 130},
    "sir": {"gibbs": 10.8},
}

# Free-run RMSE for each test run, from Champneys et al., arXiv 2405.10779.
BEST_BASELINE = {
    "silverbox": (0.301, 0.60, 0.259),
    "overflow-tanks": (0.396,),
    "ced": (0.096, 0.090),
    "emps": (5.17,),
    "wiener-hammerstein": None,
}
# The overflow tanks' figure is a physical model's; the best black box scored 0.306.
STATE_OF_THE_ART = {
    "silverbox": (0.36, 0.26, 0.32),
    "overflow-tanks": (0.191,),
    "ced": (0.115, 0.074),
    "emps": (2.64,),
    "wiener-hammerstein": (0.241,),
}
