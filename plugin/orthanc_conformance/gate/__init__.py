"""The gate is the plugin's code in Orthanc's three store callbacks.

`gate.py` has the steps, and `incoming.py` has the states of an object between them. The other
modules deal with objects that Orthanc does not store, above all those with a reused UID.
"""
