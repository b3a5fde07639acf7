"""What must be learnt from the data before solving: noise, virtual coils and coil maps."""
