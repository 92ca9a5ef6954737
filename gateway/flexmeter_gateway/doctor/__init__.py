"""Checks each link of the chain from the gateway's side.

It runs on CPython only: on a Pi, or on a laptop that drives a board's own port over USB. So it is
no part of a board's bundle, and costs a board neither heap nor flash.
"""
