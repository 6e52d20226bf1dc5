"""Batch jobs: their options, plans, ledgers and clusters."""
