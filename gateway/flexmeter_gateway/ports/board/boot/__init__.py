"""The three files that stand beside the bundles in a board's root. No update replaces them.

They import nothing else of ours. docs/boards.md describes the files that they read.
"""
