"""Accounts for people: of what a raw file holds, and of how far its images can be trusted."""
