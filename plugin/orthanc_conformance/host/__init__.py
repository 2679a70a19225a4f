"""This package connects the plugin's features to Orthanc. No other package calls Orthanc directly.

The `orthanc` module is passed in as an argument, so these modules can be imported without Orthanc.
Start reading at `plugin.py`.
"""
