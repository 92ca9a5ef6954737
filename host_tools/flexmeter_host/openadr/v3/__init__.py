"""OpenADR 3.1, by a small client that polls."""
