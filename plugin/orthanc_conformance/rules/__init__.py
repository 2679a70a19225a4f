"""One module per correction. `rule.py` says what a rule is; `catalogue.py` collects them."""
