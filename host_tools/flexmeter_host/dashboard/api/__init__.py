"""The JSON API. Its routes only parse, call the aggregator and answer."""
