"""From reconstructed frames to MRD images, and to files of them."""
