"""Sequential designs: their boundaries, the analyses, and inference after stopping."""
