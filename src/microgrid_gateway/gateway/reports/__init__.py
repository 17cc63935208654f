"""Studies for people to read: each page is one HTML file that needs no network."""
