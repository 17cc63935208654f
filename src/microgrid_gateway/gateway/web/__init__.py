"""The HTTP server: the HMI, metrics and health checks."""
