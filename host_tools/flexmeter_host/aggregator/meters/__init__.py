"""Homes with no gateway. docs/meters.md has the rules.

`meter_file` reads and checks a file, and `loading` stores it. `outdated` keeps track of the reports
that a change has put in doubt, `compute` makes one, and `assessing` brings them all up to date.
"""
