"""An adaptive Taylor integrator for flows."""
