"""The tables of a run or a sweep, in memory and in a folder."""
