"""Turns reports into money. docs/settlement.md has the rules.

`savings`, `tariffs` and `lines` are the arithmetic, and need no database. `periods` previews and
closes a period, `closed` reads one back, and `export` writes either. `holds` has the lines that a
check has held, and the programme's rule.
"""
