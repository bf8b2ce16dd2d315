"""What a solve leaves behind: its files, pictures and printed summary. No MPI or PETSc here."""

ROUNDING = 1e-11  # relative: what sums and solves leave of a difference that should be none
