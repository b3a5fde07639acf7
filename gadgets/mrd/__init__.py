"""The MRD format: its messages, their bytes on the wire, and the XML header."""
