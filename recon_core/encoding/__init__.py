"""From images to measured samples and back."""
