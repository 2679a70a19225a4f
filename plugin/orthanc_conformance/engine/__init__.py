"""The engine turns the bytes of an object into findings and repaired bytes, by a policy.

It needs no Orthanc, so the plugin and the command line share it. Start reading at `inspection.py`.
"""
