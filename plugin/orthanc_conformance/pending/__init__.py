"""This package keeps the large objects whose inspection or comparison is still to be done.

`folder.py` keeps them on the disk, and `queue.py` works through them. `subjects.py` names what a
caller can wait for. The work itself is in `gate/deferred.py`.
"""
