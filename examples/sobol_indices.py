"""Regression on a table, and which inputs matter. Of the ten here, y depends on the first five."""

from sklearn.model_selection import train_test_split

import loeve

table = loeve.datasets.friedman(2000)
X_train, X_test, y_train, y_test = train_test_split(table.drop(columns="y"), table["y"], random_state=0)

model = loeve.Regressor().fit(X_train, y_train)
lower, upper = model.predict_interval(X_test, level=0.95)
score, coverage = model.score(X_test, y_test), y_test.between(lower, upper).mean()
print(f"On held-out rows R² is {score:.3f}, and the 95% intervals cover {coverage:.1%}.\n")

indices = model.sobol()
print(indices.round(3).to_string(index=False))
