"""From the messages of one stream to k-space that is ready to reconstruct."""
