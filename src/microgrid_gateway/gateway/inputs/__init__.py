"""From what devices report to a snapshot that the controller can trust."""
