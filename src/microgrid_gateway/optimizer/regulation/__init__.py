"""Which setpoints bring the plan's intent about now. It knows nothing of forecasts and solvers."""
