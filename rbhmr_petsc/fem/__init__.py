"""Linear elements on a line, and the tensor-product mesh built from them."""
