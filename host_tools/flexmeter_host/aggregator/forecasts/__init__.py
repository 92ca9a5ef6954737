"""The fleet's forecast from the database: weather, gateways' offers and the homes' series."""
