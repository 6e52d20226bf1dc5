"""Sinks: one module for each format that is written."""
