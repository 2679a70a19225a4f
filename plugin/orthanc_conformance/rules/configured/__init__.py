"""This package builds and runs the rules that a site writes under the key `Rules`."""
