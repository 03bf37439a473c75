"""Traces of moving UEs: a small reader for each format, and what they all share."""
