"""The parts that the joint prior is made of."""
