"""Reading the files that plants save, and writing results.

`reading` and `samples` are the ways in. Each file (`log_file`) goes through these steps, and `merging` then joins them:

1. `formats` finds its tables of text cells, and their headers.
2. `times` finds the time of each row.
3. `signals` finds whose row it is, and reads each column as numbers.

All three ask `cells` what a single cell says.
"""
