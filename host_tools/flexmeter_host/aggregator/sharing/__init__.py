"""Intervals from homes that share them, and what they allow: filling gaps, and audits."""
