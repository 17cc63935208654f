"""The one formulation that every strategy and solver shares. docs/scheduling.md has its equations.

What is made anew in every solve is not frozen: frozen dataclasses are slower to make.
"""
