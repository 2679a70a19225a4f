"""This package is the Modality Worklist.

It stores the worklist items, reads them from their sources, and matches queries and images against
them. It also has the hot lab's entries and the Protocol Context. Start reading at `worklist.py`.
"""
