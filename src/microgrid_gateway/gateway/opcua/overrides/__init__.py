"""Every override of asyncua's internals, for which it is pinned. Each has a test that fails without it."""
