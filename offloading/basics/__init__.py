"""Errors, arrays, files and wording: what every other subpackage builds on."""
