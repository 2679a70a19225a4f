"""This package finds the problems that the bytes of a single element show.

The rule groups `encoding`, `value` and `pixel` use it. One pass over the object serves all their
rules. The results are cached, so that an element which occurs again is not checked again.
"""
