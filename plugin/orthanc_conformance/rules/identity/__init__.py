"""This package declares the rules about which object, study or patient something belongs to.

These rules look beyond a single object, so they have no check function. Each module names the code
that applies its rules.
"""
