"""Multi-contrast MRI reconstruction on arrays."""
