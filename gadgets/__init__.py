"""All that speaks MRD, and the `simit` command."""
