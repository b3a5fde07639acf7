"""Raw-data files, read as streams of MRD messages."""
