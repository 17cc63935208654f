"""Battery scheduling for a microgrid, served over OPC UA.

The public surface is the command line, the site and series files, the NodeIds, the HTTP routes and the
metric names. In Python only the names in ``__all__`` here are public: every sub-package is private and may
change in any release.
"""

__all__ = ["__version__"]
__version__ = "0.1.0"
