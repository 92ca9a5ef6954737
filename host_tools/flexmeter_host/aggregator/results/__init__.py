"""What the stored messages add up to."""
