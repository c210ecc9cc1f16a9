"""The PyMC engine: families and models as PyMC objects. Only this folder knows PyMC and PyTensor."""
