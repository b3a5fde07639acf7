"""Which scans belong together, where they wait, and which of their frames are solved jointly."""
