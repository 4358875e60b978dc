"""Survey and census files, read into `BirthHistories`.

A file passes through three steps. `opening` makes it a `Sheet` of named columns, whatever its format.
The module of its survey programme picks and decodes the variables into a `Draft`. `assemble` checks the
draft and makes the record. `reading` does this for many files, in parallel and through the cache.
"""
