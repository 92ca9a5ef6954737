"""A season's evaluation for a grid operator. docs/report.md has the definitions.

`from_files` and `from_database` each give a `Season`. `trials` adds what needs the homes'
intervals, each module of `sections` makes a part of the page, and `page` puts them together.
"""
