"""The one formulation that every strategy and solver shares. docs/scheduling.md has its equations."""
