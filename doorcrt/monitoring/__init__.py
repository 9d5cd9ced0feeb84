"""Sequential designs: their boundaries, the looks, and inference after stopping."""
