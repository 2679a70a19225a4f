"""This package holds the rules that the plugin checks.

`rule.py` defines what a rule is, and `catalogue.py` collects the rules from all modules here.
"""
