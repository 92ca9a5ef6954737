"""The server as an OpenADR VEN: it takes a grid operator's events, and reports for the fleet.

`v2` and `v3` speak the protocols, and only they need the `openadr` extra. They put what the VTN
says into the `inbox`. `follow` brings the programme in line with that, and `figures` decides what
may be reported. docs/openadr.md is the manual.
"""
