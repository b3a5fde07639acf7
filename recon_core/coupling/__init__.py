"""Which contrasts show the same anatomy, how the patient moved between them, and who is solved with whom."""
