"""Penalties beside their proximal maps, and denoisers."""
