"""What the gateway keeps on flash. docs/formats.md gives the bytes."""
