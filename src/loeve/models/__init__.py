"""The estimators, their validation and the model file."""
