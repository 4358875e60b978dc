"""Survey and census files, read into `BirthHistories`.

A file passes through three steps. `opening` makes it a `Sheet` of named columns, whatever its format.
Its programme's module in `programmes` decodes the variables into a `Draft`. `assemble` checks the draft
and makes the record. `files` does this for one file or zip; `reading` for many, in parallel and cached.
"""
