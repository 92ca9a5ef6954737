"""The numpy twins of the gateway's methods, and the model of a house."""
