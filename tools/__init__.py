"""This package holds the development tools, such as the set-up, the demo and the benchmarks.

None of these tools is installed with the plugin.
"""
