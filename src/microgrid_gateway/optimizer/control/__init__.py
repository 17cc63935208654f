"""The controller: from a snapshot of the measurements to a decision, the same live and in a backtest."""
