"""The optima of a likelihood and the modes of a posterior, and the verdict on them."""
