"""What a solve leaves behind: its files, pictures and printed summary. No MPI or PETSc here."""
