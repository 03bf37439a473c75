"""From users' files and settings to a network: scenarios, mobility data, sites and tables.

Many modules here tell users how their part is read, below the first line of their docstring. Those
paragraphs become docs/reference/columns.md and input-files.md: see tools/reference/pages/.
"""
