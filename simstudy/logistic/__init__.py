"""The logistic partially linear model as plug-ins: its designs, and adapters for `estimators`."""
