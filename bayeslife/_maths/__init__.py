"""The operations that formulas are written in, and the back ends that carry them out."""
