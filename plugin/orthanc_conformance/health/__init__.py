"""This package reports the plugin's own state: metrics, features, failures and the Overview."""
