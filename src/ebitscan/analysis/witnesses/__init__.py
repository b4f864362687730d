"""Witnesses for tables of counts that already exist."""
