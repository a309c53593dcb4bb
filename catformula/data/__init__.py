"""Files and frames in, cells out.

Each kind of source reduces its rows to a `Tally` of the raw columns. From there on one road
serves all of them: missing values, transforms, checks, and the `Cells`.
"""
