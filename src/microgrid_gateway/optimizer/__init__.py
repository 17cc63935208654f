"""What should the site do? Pure and synchronous: no I/O and no clock. Private."""
