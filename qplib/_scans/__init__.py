"""The machinery that runs a method on many initial conditions and parameter values."""
