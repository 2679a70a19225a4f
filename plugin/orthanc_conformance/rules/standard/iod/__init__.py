"""This package has the `iod` rules, which check an object against its IOD in PS3.3.

`tables` reads the modules of each IOD. `requirements` says what one item must contain, and
`verdict` checks an item against these requirements. `walk` does that for all items of an object.
"""
