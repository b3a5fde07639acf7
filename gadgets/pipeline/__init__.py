"""The one pipeline behind all entrances: guidance while a scan arrives, the joint stage when its exam is complete."""
