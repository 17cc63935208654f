"""What is true, and what can be used, when meters are late, coarse or wrong. It knows nothing of prices."""
