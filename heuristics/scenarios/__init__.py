"""Scenarios: from the dual's guidance to plans."""
