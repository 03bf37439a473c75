"""Errors, arrays, files and wording: what every other room builds on."""
