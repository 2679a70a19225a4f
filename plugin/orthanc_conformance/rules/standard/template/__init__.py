"""This package has the `template` rules, which check Structured Reports against PS3.16."""
