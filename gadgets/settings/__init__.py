"""The settings of a scan, and the chains, parameter texts and headers that they come from."""
