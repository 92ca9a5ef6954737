"""What one household may see and do on its private link. docs/household.md describes it.

Nothing here returns a name that the operator chose, such as an event's, a group's or a tariff's, or
a sum over homes: each of them could tell of another home.
"""
