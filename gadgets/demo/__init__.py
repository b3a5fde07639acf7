"""The demo: a simulated scanner, the real server, and a comparison with the truth."""
