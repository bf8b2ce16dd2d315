"""Linear algebra that knows no equation: factorisations, fast diagonalisation, multigrid."""
